"""The providers, for the code that is not yet handed them."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collector.daemon.provider import Provider
    from collector.files.readers import Readers


def providers() -> list["Provider"]:
    from collector.cli.providers import PROVIDERS

    return list(PROVIDERS.each)


def readers(kind: str | None = None) -> list["Readers"]:
    from collector.cli.providers import PROVIDERS

    return PROVIDERS.readers(kind)
