"""What a provider gives to the rest of collector. `cli/providers.py` has the list of them."""

from abc import ABC, abstractmethod
from datetime import datetime
from typing import TYPE_CHECKING, ClassVar

from collector.config.source import Kinds

if TYPE_CHECKING:
    from collector.daemon.context import Context
    from collector.daemon.worker import Worker
    from collector.files.readers import Readers
    from collector.store.database import Transaction


class Provider(ABC):
    """Every command loads every provider, so each method imports what is heavy only when called."""

    kinds: ClassVar[Kinds]

    @abstractmethod
    def workers(self, context: "Context") -> list["Worker"]:
        """One for each of its sources in the settings, in the order to check them. No I/O."""

    def readers(self) -> "Readers | None":
        """Its file formats, and how to read its archived replies again."""
        return None

    def drop_old_records(self, tx: "Transaction", before: datetime) -> None:  # noqa: B027
        """Delete from its own tables what `archive_for` no longer keeps."""

    def drop_old_values(self, tx: "Transaction", before: datetime) -> None:  # noqa: B027
        """Delete from its own tables what `keep_for` no longer keeps."""


class Providers:
    """Several providers, asked as one."""

    def __init__(self, *each: Provider) -> None:
        self.each = each
        self.kinds: Kinds = {kind: model for p in each for kind, model in p.kinds.items()}

    def workers(self, context: "Context") -> list["Worker"]:
        return [worker for provider in self.each for worker in provider.workers(context)]

    def readers(self, kind: str | None = None) -> list["Readers"]:
        """Every provider's, or only those of the provider of one kind of source."""
        asked = (provider for provider in self.each if kind is None or kind in provider.kinds)
        return [found for provider in asked if (found := provider.readers())]
