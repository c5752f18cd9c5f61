"""Which of two statements about one step stands."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from collector.model.values import Reading, rank


class Statement(NamedTuple):
    """Who said something, and when."""

    source: str
    original: int
    """The archived reply or file."""
    stated_at: datetime
    """When the call was sent, or the file made."""


def weight(statement: Statement, reading: Reading) -> tuple[int, datetime, int]:
    """The heaviest stands: better quality wins, then the later statement."""
    return rank(reading[1]), statement.stated_at, statement.original


@dataclass
class Tally:
    """What storing did with each value."""

    new: int = 0
    corrected: int = 0
    unchanged: int = 0
    """Already stored, or outranked by what is."""
    rejected: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.new + other.new,
            self.corrected + other.corrected,
            self.unchanged + other.unchanged,
            self.rejected + other.rejected,
        )

    def __str__(self) -> str:
        return ", ".join(f"{count:,} {result}" for result, count in vars(self).items())
