"""What it takes to read a file, beyond its bytes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from pydantic import SecretStr

from collector.config.fields import Section
from collector.model.indexes import Direction
from collector.model.originals import Stamp
from collector.model.values import Stage


@dataclass(frozen=True)
class Instructions:
    """What a file does not say about itself."""

    keys: tuple[SecretStr, ...] = ()
    mappings: tuple[Section, ...] = ()
    """Tables of the settings that say where things are in a document of no fixed layout."""
    stamp: Stamp | None = None
    in_means: Direction | None = None
    stage: str = Stage.RAW
    asked: Mapping[str, Collection[str]] = field(default_factory=dict)
    """By point, the kinds of data that a source asks for."""
    delivered: bool = False
    """Whether the file is from a source's inbox."""
