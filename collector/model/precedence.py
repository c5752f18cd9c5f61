"""Which of two statements about one step is stored."""

from dataclasses import dataclass
from datetime import datetime
from operator import add
from typing import NamedTuple

from collector.model.values import Reading, Stage, rank


class Statement(NamedTuple):
    """Who said something, and when."""

    source: str
    original: int
    """The archived reply or file."""
    stated_at: datetime
    """When the call was sent, or the file made."""


def weight(statement: Statement, reading: Reading, stage: Stage) -> tuple[int, datetime, int]:
    """The heaviest is stored: the better quality, then the later. Of overrides, the later."""
    quality = 0 if stage is Stage.MANUAL else rank(reading[1])
    return quality, statement.stated_at, statement.original


@dataclass
class Tally:
    """What storing did with each value."""

    new: int = 0
    corrected: int = 0
    unchanged: int = 0
    rejected: int = 0
    overruled: int = 0
    """Lost to a different value for the same step, or fell in a range that was erased."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(add, vars(self).values(), vars(other).values()))

    def __str__(self) -> str:
        return ", ".join(f"{count:,} {result}" for result, count in vars(self).items())
