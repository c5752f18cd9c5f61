"""The one place that names the providers. Shared code reaches them only through here."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from datetime import datetime
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from typer import Typer

    from collector.config.source import SourceSettings
    from collector.daemon.context import Context
    from collector.daemon.worker import Worker
    from collector.files.readers import Readers
    from collector.store.database import Transaction

PACKAGES = [
    "collector.rte",
    "collector.enedis",
]
"""Each has a module `provider`, whose `PROVIDER` is a `Provider`."""


class Provider(ABC):
    """What a provider gives to the rest of collector.

    Every command loads every provider, so each method imports what is heavy only when called.
    """

    kinds: ClassVar[Mapping[str, type["SourceSettings"]]]
    """The settings of each `kind` of source."""

    @abstractmethod
    def workers(self, context: "Context") -> list["Worker"]:
        """One for each of its sources in the settings, in the order to check them. No I/O."""

    def readers(self) -> "Readers | None":
        """Its file formats, and how to read its archived replies again."""
        return None

    def add_commands(self, app: "Typer") -> None:  # noqa: B027 (a provider may have none)
        """Add its own commands to `collector`."""

    def drop_old_records(self, tx: "Transaction", before: datetime) -> None:  # noqa: B027
        """Delete from its own tables what `archive_for` no longer keeps."""

    def drop_old_values(self, tx: "Transaction", before: datetime) -> None:  # noqa: B027
        """Delete from its own tables what `keep_for` no longer keeps."""


@cache
def providers() -> list[Provider]:
    return [import_module(f"{package}.provider").PROVIDER for package in PACKAGES]


def kinds() -> dict[str, type["SourceSettings"]]:
    return {kind: settings for p in providers() for kind, settings in p.kinds.items()}


def workers(context: "Context") -> list["Worker"]:
    return [worker for provider in providers() for worker in provider.workers(context)]


def readers(kind: str | None = None) -> list["Readers"]:
    """Every provider's, or only those of the provider of one kind of source."""
    asked = (provider for provider in providers() if kind is None or kind in provider.kinds)
    return [found for provider in asked if (found := provider.readers())]
