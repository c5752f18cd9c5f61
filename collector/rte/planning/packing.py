"""Turn needs into a call: the most urgent sets the window, and others fill the call up."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Self

from collector.model.calls import Call
from collector.model.spans import NOTHING, Spans
from collector.model.time import FOREVER, Minute, Window
from collector.rte.planning import live, mandates
from collector.rte.planning.coverage import Point
from collector.rte.planning.memory import CLEAR
from collector.rte.planning.needs import LIVE_REASONS, PROBES, Need, Reason, call_for
from collector.rte.planning.situation import BLOCK, Situation

_OFTEN_EMPTY = (
    *(Reason.DELAY, Reason.STALLED, Reason.SILENT),
    *(Reason.REREAD, Reason.LATE_REREAD, Reason.LAST_CHANCE),
)


def pack(
    s: Situation, first: Need, alike: Iterable[Need], others: Iterator[Iterable[Need]]
) -> Call:
    """`alike` are as urgent as the first need, and `others` are the less urgent kinds."""
    if first.reason in PROBES:
        return call_for(first.reason, Window(first.start, first.end), first.points)
    load = _Load(s, first)
    may_name = first.reason is Reason.STALLED or first.reason not in LIVE_REASONS
    if s.is_whole and s.block < BLOCK and may_name:
        # Some points by name get a longer window than the whole perimeter, and may get more.
        named, alike = _Load(replace(s, must_name_points=True), first), list(alike)
        load = max(load.take(alike), named.take(alike), key=lambda each: each.minutes_served)
    else:
        load.take(alike)
    if not load.lengthen():
        if first.reason in (Reason.LIVE, Reason.STALLED) and not load.is_full:
            load.take_along(live.long_silent(s))
        while not load.is_full and (needs := next(others, None)) is not None:
            load.take(needs)
        load.widen()
    return load.call()


class _Load:
    """A call that is being filled."""

    def __init__(self, s: Situation, first: Need) -> None:
        self._s, self._reason = s, first.reason
        self._suspects = s.suspects(live=first.reason in LIVE_REASONS)
        self._suspicion = self._suspects.get(first.points[0], CLEAR)
        self._is_whole = (
            s.is_whole
            and first.points[0] not in s.memory.omitted
            and all(suspicion.strikes < 2 for suspicion in self._suspects.values())
        )
        self._room = len(s.points) if self._is_whole else min(s.group, self._suspicion.room)
        self._needs: dict[str, Need] = {}
        self._closed = NOTHING
        self._start, self._end = first.start, first.start + s.policy.step
        self._add(first, first.start, min(first.end, first.start + s.block))
        if not self._needs:
            # A review runs on over steps that may be closed.
            closed = s.closed(s.coverage.points[first.points[0]]).within(first.start, FOREVER)
            self._add(first._replace(end=closed.start), first.start, closed.start)

    @property
    def is_full(self) -> bool:
        return len(self._needs) >= min(self._room, len(self._s.points))

    @property
    def minutes_served(self) -> int:
        return sum(min(need.end, self._end) - need.start for need in self._needs.values())

    def take(self, needs: Iterable[Need]) -> Self:
        """First the needs that fit whole, then those of which the window holds the beginning."""
        block, passed_over = self._s.block, []
        # Where the window is already fixed, those that start soonest get the most from it.
        may_grow = self._end - self._start < block
        for need in needs:
            if self.is_full:
                return self
            if need.reason in PROBES or not self._may_join(need.points[0]):
                continue
            start, end = min(self._start, need.start), max(self._end, need.end)
            if need.start == self._start or (may_grow and end - start <= block):
                end = min(end, start + block)
                self._add(need, start, end)
            elif abs(need.start - self._start) < block:
                passed_over.append(need)
        for need in sorted(passed_over):
            end = min(max(self._end, need.end), self._start + block)
            if not self.is_full and self._start <= need.start < end:
                self._add(need, self._start, end)
        return self

    def take_along(self, points: Iterable[Point]) -> None:
        """For the window as it stands, whatever they need."""
        for point in points:
            if not self.is_full and self._may_join(point.code) and point.valued_until < self._end:
                need = Need(self._start, self._end, (point.code,), Reason.SILENT)
                self._add(need, self._start, self._end)

    def _may_join(self, code: str) -> bool:
        """Suspects go only with their like, so that a failure narrows the search."""
        if code in self._needs:
            return False
        return self._is_whole or self._suspects.get(code, CLEAR) == self._suspicion

    def _add(self, need: Need, start: int, end: int) -> None:
        closed = self._s.closed(self._s.coverage.points[need.points[0]])
        if closed.edges or self._closed.edges:
            if (closed := closed | self._closed).overlaps(start, end):
                return
            self._closed = closed
        self._needs.setdefault(need.points[0], need)
        self._start, self._end = start, end

    def lengthen(self) -> bool:
        """REST takes long windows. Says whether this has become one."""
        s = self._s
        longest = s.span(len(s.points) if self._is_whole else len(self._needs))
        # A short window tells a point that fails from a call that is too large.
        if longest > s.block and self._suspicion.strikes < 2:
            end = min(max(need.end for need in self._needs.values()), self._start + longest)
            self._end = max(self._end, min(end, self._sure_until(), self._free().end))
        return self._end - self._start > s.block

    def widen(self) -> None:
        """A full window costs no more, unless a person chose the range."""
        if self._reason is not Reason.WANTED:
            free, block = self._free(), self._s.block
            end = min(self._start + block, free.end)
            if self._reason in LIVE_REASONS:
                self._start, self._end = max(end - block, free.start), end
            else:
                self._end = max(self._end, min(end, self._sure_until()))

    def _sure_until(self) -> Minute:
        """Where the window would run into steps that may hold the edge of a mandate."""
        s, needs = self._s, self._needs.items()
        return min(mandates.sure_until(s, s.coverage.points[c], need.end) for c, need in needs)

    def _free(self) -> Window:
        """The longest window around this one that holds no closed step."""
        runs = Spans.of(self._s.horizon, self._s.present) - self._closed
        return next(run for run in runs if run.end >= self._end)

    def call(self) -> Call:
        window, codes = Window(self._start, self._end), list(self._needs)
        if self._is_whole:
            return call_for(self._reason, window, ())
        if self._reason in _OFTEN_EMPTY and self._suspicion == CLEAR and self._room > 1:
            codes = self._with_a_witness(codes, window)
        return call_for(self._reason, window, tuple(sorted(codes)))

    def _with_a_witness(self, codes: list[str], window: Window) -> list[str]:
        """One bad point can make a whole reply say "no data". Known values show that as false."""
        s = self._s
        if any(s.coverage.points[code].complete.overlaps(*window) for code in codes):
            return codes
        if s.span(min(len(codes) + 1, self._room)) < window.minutes:
            return codes
        for point in s.sound_points:
            is_open = point.code not in self._suspects and not s.closed(point).overlaps(*window)
            if is_open and point.complete.overlaps(*window):
                return [*codes[: self._room - 1], point.code]
        return codes
