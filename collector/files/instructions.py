"""What it takes to read a file, beyond its bytes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from pydantic import SecretStr

from collector import registry
from collector.config.fields import Section
from collector.config.settings import Settings
from collector.model.indexes import Direction
from collector.model.originals import Stamp

IMPORT = "import"
"""The source of whatever `collector import` loads."""


@dataclass(frozen=True)
class Instructions:
    """What a file does not say about itself."""

    keys: tuple[SecretStr, ...] = ()
    mappings: tuple[Section, ...] = ()
    """Tables of the settings that say where things are in a document of no fixed layout."""
    stamp: Stamp | None = None
    in_means: Direction | None = None
    asked: Mapping[str, Collection[str]] = field(default_factory=dict)
    """By point, the kinds of data that a source asks for."""
    delivered: bool = False
    """Whether the file is from a source's inbox."""

    @staticmethod
    def of(settings: Settings, source: str | None = None) -> "Instructions":
        """From the source that received the file, or else from all the sources together."""
        found = Instructions(delivered=source not in (None, IMPORT))
        for readers in registry.readers():
            found = replace(found, **readers.instructions(settings, source))
        return found

    def told(self, stamp: Stamp | None, in_means: Direction | None) -> "Instructions":
        """With what the user said of one file, which outranks the settings."""
        return replace(self, stamp=stamp or self.stamp, in_means=in_means or self.in_means)
