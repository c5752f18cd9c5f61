"""What a provider gives to the rest of collector. `cli/providers.py` has the list of them."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

from collector.config.source import Kinds

if TYPE_CHECKING:
    from collector.daemon.context import Context
    from collector.daemon.worker import Worker
    from collector.files.readers import Readers


class Provider(ABC):
    """Every command loads every provider, so each method imports what is heavy only when called."""

    kinds: ClassVar[Kinds]

    @abstractmethod
    def workers(self, context: "Context") -> list["Worker"]:
        """One for each of its sources in the settings, in the order to check them. No I/O."""

    def readers(self) -> "Readers | None":
        """Its file formats, and how to read its archived replies again."""
        return None


class Providers:
    """Several providers, asked as one."""

    def __init__(self, *each: Provider) -> None:
        self.each = each
        self.kinds: Kinds = {kind: model for p in each for kind, model in p.kinds.items()}

    def workers(self, context: "Context") -> list["Worker"]:
        return [worker for provider in self.each for worker in provider.workers(context)]

    def readers(self) -> list["Readers"]:
        return [found for provider in self.each if (found := provider.readers())]
