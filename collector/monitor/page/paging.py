"""One page of a long list."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Page(Generic[T]):
    shown: Sequence[T]
    number: int
    first: int
    """The rank of the first item shown, from 1."""
    total: int

    @property
    def last(self) -> int:
        return self.first + len(self.shown) - 1


def page_of(items: Sequence[T], number: int, size: int) -> Page[T]:
    """A number past the end gives the last page: a list can shrink under an open tab."""
    number = max(1, min(number, -(-len(items) // size)))
    skipped = (number - 1) * size
    return Page(items[skipped : skipped + size], number, skipped + 1, len(items))
