"""Sets of minutes: PostgreSQL's multirange, in Python."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from collector.model.time import Minute, Window


@dataclass(frozen=True, slots=True)
class Spans:
    """Disjoint windows, held as their edges in rising order: start, end, start, end…"""

    edges: tuple[Minute, ...] = ()

    @staticmethod
    def of(start: Minute, end: Minute) -> "Spans":
        return Spans((start, end) if start < end else ())

    @staticmethod
    def of_steps(starts: Iterable[Minute], step: int) -> "Spans":
        """What the steps that begin at `starts`, all distinct, cover."""
        ordered = sorted(starts)
        if ordered and ordered[-1] - ordered[0] == (len(ordered) - 1) * step:
            return Spans((ordered[0], ordered[-1] + step))
        edges: list[Minute] = []
        for start in ordered:
            if edges and edges[-1] == start:
                edges[-1] = start + step
            else:
                edges += (start, start + step)
        return Spans(tuple(edges))

    @property
    def start(self) -> Minute:
        return self.edges[0]

    @property
    def end(self) -> Minute:
        return self.edges[-1]

    @property
    def minutes(self) -> int:
        return sum(self.edges[1::2]) - sum(self.edges[::2])

    def within(self, start: Minute, end: Minute) -> "Spans":
        edges = self.edges
        if not edges or (start <= edges[0] and edges[-1] <= end):
            return self
        return Spans(self._clip(start, end))

    def overlaps(self, start: Minute, end: Minute) -> bool:
        first = bisect_right(self.edges, start)
        return start < end and (first % 2 == 1 or first < bisect_left(self.edges, end))

    def __contains__(self, minute: Minute) -> bool:
        return bisect_right(self.edges, minute) % 2 == 1

    def __bool__(self) -> bool:
        return bool(self.edges)

    def __iter__(self) -> Iterator[Window]:
        return map(Window, self.edges[::2], self.edges[1::2])

    def __or__(self, other: "Spans") -> "Spans":
        if len(other.edges) > len(self.edges):
            return other._paint(self, inside=True)
        return self._paint(other, inside=True)

    def __sub__(self, other: "Spans") -> "Spans":
        return self._paint(other, inside=False) if self.edges and other.edges else self

    def __and__(self, other: "Spans") -> "Spans":
        if self.edges == other.edges or not self.edges:
            return self
        edges: list[Minute] = []
        for start, end in zip(other.edges[::2], other.edges[1::2], strict=True):
            edges += self._clip(start, end)
        return Spans(tuple(edges))

    def _clip(self, start: Minute, end: Minute) -> tuple[Minute, ...]:
        if start >= end:
            return ()
        first, last = bisect_right(self.edges, start), bisect_left(self.edges, end)
        return (start,) * (first % 2) + self.edges[first:last] + (end,) * (last % 2)

    def _paint(self, other: "Spans", *, inside: bool) -> "Spans":
        """Put every minute of `other` inside, or outside, this set."""
        if not other.edges:
            return self
        edges = list(self.edges)
        for index in range(0, len(other.edges), 2):
            start, end = other.edges[index], other.edges[index + 1]
            first, last = bisect_left(edges, start), bisect_right(edges, end)
            edges[first:last] = (start,) * (first % 2 != inside) + (end,) * (last % 2 != inside)
        return Spans(tuple(edges))


NOTHING = Spans()
