"""One moment in a source's life, with the figures that every rule needs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property, reduce
from itertools import islice
from operator import or_
from typing import Any

from collector.model.calls import Call, Purpose
from collector.model.spans import NOTHING, Spans
from collector.model.time import FOREVER, HOUR, Minute, Window, ceil, floor, in_minutes, to_minute
from collector.rte.planning.coverage import Coverage, Point
from collector.rte.planning.memory import Frontier, Learned, Memory, Search
from collector.rte.planning.policy import GUIDE_DELAY, MARGIN, SOAP_REACH, Policy

_MINUTE = timedelta(minutes=1)
_HOUR = timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class Situation:
    now: datetime
    coverage: Coverage
    policy: Policy

    def has_passed(self, since: datetime | None, wait: timedelta) -> bool:
        """Whether a wait is over. One that began in the future is: the clock was set back."""
        return since is None or not -_MINUTE <= self.now - since < wait

    # What the source remembers.

    @property
    def memory(self) -> Memory:
        return self.coverage.memory

    @property
    def frontier(self) -> Frontier:
        return self.memory.frontier

    @cached_property
    def learned(self) -> Learned:
        learned = self.memory.learned
        # The spelling needs no daily try: if it changes, F29 says so.
        if not self.has_passed(learned.at, timedelta(days=1)):
            return learned
        safe_size = learned.safe_size or (learned.size if any(learned.size) else None)
        return Learned(
            safe_size=safe_size,
            size_error=learned.size_error,
            patience=learned.patience if safe_size else Learned.patience,
            other_spelling=learned.other_spelling,
        )

    @cached_property
    def search(self) -> Search | None:
        """The search for why a call fails, unless time has overtaken it."""
        search = self.memory.search
        if not search or self.has_passed(search.at, max(_HOUR, 30 * self.policy.interval)):
            return None
        if search.failed.window.start >= (
            self.mature if search.symptom == "no data" else self.present
        ):
            return None
        if search.witness and search.parts:
            return search if search.parts[0].window.start >= self.horizon else None
        # A search among points goes on in whichever window is now the oldest, or the live one.
        is_live = search.failed.purpose is Purpose.LIVE and not search.parts
        first = max(self.horizon, self.mature - self.policy.step if is_live else 0)
        if search.failed.window.start >= max(self.horizon, first - 30 * is_live):
            return search
        window = Window(first, min(first + search.failed.window.minutes, self.present))
        parts = tuple(replace(part, window=window) for part in search.parts)
        return replace(search, failed=replace(search.failed, window=window), parts=parts)

    @property
    def was_answered_lately(self) -> bool:
        return not self.has_passed(
            self.coverage.last_success, 10 * max(_MINUTE, self.policy.interval)
        )

    def remembering(self, **changes: Any) -> "Situation":
        memory = replace(self.memory, **changes)
        return replace(self, coverage=replace(self.coverage, memory=memory))

    def learning(self, **changes: Any) -> "Situation":
        return self.remembering(
            learned=replace(self.learned, at=self.learned.at or self.now, **changes)
        )

    def recovered(self) -> "Situation":
        """With its run of failures over."""
        return self.remembering(
            failures=0, failed_at=None, problem=None, token_refused=False, unauthorized=False
        )

    @cached_property
    def live_at(self) -> dict[str, datetime]:
        """When each point's newest steps were last read."""
        return {code: moment for moment, codes in self.memory.live_reads for code in codes}

    # Where in time a call may look, from the newest step to the oldest.

    @cached_property
    def present(self) -> Minute:
        """The end of the last step that is over."""
        return floor(to_minute(self.now), self.policy.step)

    @cached_property
    def delay(self) -> int:
        """Minutes after its end by which a step should have been published."""
        measured, guess = self.frontier.delay, self.policy.publication_delay
        if measured is None and self.coverage.repaired:
            measured = self.coverage.repaired.memory.frontier.delay
        return guess if measured is None else max(int(measured) + 5, min(guess, GUIDE_DELAY))

    @cached_property
    def newest(self) -> Minute:
        """The end of the newest step that has a value."""
        return max((point.valued_until for point in self.points), default=0)

    @property
    def newest_step(self) -> Window:
        """The newest step that should have a value, or else the oldest that may be asked for."""
        end = max(self.mature, floor(self.present - 20, self.policy.step) if self.is_shallow else 0)
        return Window(end - self.policy.step, end)

    @cached_property
    def mature(self) -> Minute:
        """The end of the last step that should have been published."""
        return floor(to_minute(self.now) - self.delay, self.policy.step)

    @cached_property
    def resume(self) -> Minute:
        """Where live reading starts, or starts afresh. The hole behind it is all mature."""
        start = min(self.mature - min(5, self.block // 6), self.present - self.block)
        return max(self.horizon, floor(start, self.policy.step))

    @cached_property
    def behind(self) -> Minute:
        """The first step that live reading goes back for. Older ones are the backfill's."""
        return max(self.horizon, self.resume - max(10, 2 * in_minutes(self.live_period())))

    @cached_property
    def recent(self) -> Minute:
        """The first step that may yet be corrected, even if the provider forgets nothing."""
        return max(self.oldest, ceil(self.present - SOAP_REACH, self.policy.step))

    @cached_property
    def horizon(self) -> Minute:
        """The first step that it is any use asking for."""
        if self.is_shallow:
            return ceil(to_minute(self.now) - 25 - self.block, self.policy.step)
        return self.oldest

    @cached_property
    def oldest(self) -> Minute:
        """The first step that the provider still has."""
        if self.policy.limits.reach is None:
            return 0
        return ceil(to_minute(self.now) - self.policy.limits.reach + self.margin, self.policy.step)

    @property
    def margin(self) -> int:
        """A wider one costs reach, and the clock that called for it may have been mended."""
        return MARGIN if self.has_passed(self.learned.margin_at, _HOUR) else self.learned.margin

    @cached_property
    def is_shallow(self) -> bool:
        """Whether the provider takes only windows that ended in the last half hour."""
        return not self.has_passed(self.learned.shallow_at, _HOUR)

    # Work that has to wait.

    @cached_property
    def postponed(self) -> Spans:
        """The steps that no ordinary call may ask for, for now."""
        windows = (Spans.of(*o.window) for o in self.memory.obstacles if o.point is None)
        return reduce(or_, windows, Spans.of(0, self.horizon))

    @cached_property
    def points(self) -> list[Point]:
        """Those to read. A repairing source still owes its past to a point that has left."""
        aside: dict[str, Spans] = {}
        for part in self.search.parts if self.search else ():
            # A point that is suspected for an old window may still be read live.
            old = max(part.window.end, self.mature - 2 * HOUR)
            steps = Spans.of(0, FOREVER if part.purpose is Purpose.LIVE else old)
            aside |= dict.fromkeys(part.points, steps)
        for obstacle in self.memory.obstacles:
            if obstacle.point and obstacle.is_set_aside:
                steps = aside.get(obstacle.point, NOTHING) | Spans.of(*obstacle.window)
                aside[obstacle.point] = steps
        return [
            replace(point, aside=aside[code]) if code in aside else point
            for code, point in self.coverage.points.items()
            if self.policy.repairs or not point.has_left
        ]

    def goes_alone(self, code: str, start: Minute) -> bool:
        return start < self._alone_until.get(code, 0)

    @cached_property
    def _alone_until(self) -> dict[str, Minute]:
        obstacles = sorted(self.memory.obstacles, key=lambda obstacle: obstacle.window.end)
        return {obstacle.point: obstacle.window.end for obstacle in obstacles if obstacle.point}

    def liveliest(self, window: Window) -> list[Point]:
        """The points that can be asked for a window, those with the newest values first."""
        points = (p for p in self.points if not (self.is_shut_out(p) or p.barred.overlaps(*window)))
        trusted = (p for p in points if not self.goes_alone(p.code, window.start))
        return sorted(trusted, key=lambda point: -point.valued_until)

    # How much one call holds.

    @cached_property
    def is_whole(self) -> bool:
        """Whether calls name no point, and so get the whole perimeter."""
        must_name = self.learned.size.names_points or self._alone_until
        return self.policy.follows_perimeter and not must_name

    def is_survey(self, call: Call) -> bool:
        return not (call.points or self.is_whole)

    def span(self, points: int) -> int:
        """The longest window for so many points."""
        limits, step = self.policy.limits, self.policy.step
        span = min(self.learned.size.span or limits.span, self._volume // max(points, 1))
        return max(step, floor(span, step))

    @cached_property
    def block(self) -> int:
        """The minutes in a live window, and in one that is read again."""
        is_limited = self.is_whole and self.learned.size.volume
        return min(30, self.span(len(self.points) if is_limited else 1))

    @cached_property
    def group(self) -> int:
        """The most points that a call takes."""
        if self.is_whole:
            return max(1, len(self.points))
        most = self.learned.size.points or self.policy.limits.points
        return max(1, min(most, self._volume // self.block))

    @property
    def _volume(self) -> int:
        return self.learned.size.volume or self.policy.limits.volume

    @cached_property
    def passes(self) -> int:
        """The calls that it takes to read every point once."""
        return max(1, -(-sum(not point.is_refused for point in self.points) // self.group))

    @property
    def load(self) -> float:
        """The share of the quota that staying level takes."""
        return self.passes * self.policy.interval / (self.block * _MINUTE)

    def live_period(self, *, catching_up: bool = False) -> timedelta:
        """How often each point's newest steps are read: with half the quota, or all it takes."""
        interval = self.policy.interval
        period = max(min(5 * _MINUTE, 300 * interval), 2 * self.passes * interval)
        # A read waits up to an interval for its slot, and must still come within one window.
        return min(period * (1.25 if catching_up else 1), self.block * _MINUTE - interval)

    # Making a call.

    def is_shut_out(self, point: Point) -> bool:
        """SOAP serves nothing of a refused point. REST still serves the days of its mandate."""
        return point.is_refused and not self.policy.limits.names_culprits

    def call(self, purpose: Purpose, start: Minute, end: Minute, points: Iterable[Point]) -> Call:
        """A call for the first point, and as many of the others as can go with it.

        The window is cut to what the provider allows. Its start must be open to the first point.
        """
        end = min(end, self.present, *self.postponed.within(start + 1, end).edges[:1])
        if self.is_whole:
            return Call(purpose, Window(start, min(end, start + self.block)), ())
        chosen = self.companions(start, points)
        end = min(end, start + self.span(len(chosen)))
        if barred := chosen[0].barred.within(start, end):
            end = barred.start
        codes = sorted(point.code for point in chosen if not point.barred.overlaps(start, end))
        return Call(purpose, Window(start, end), tuple(codes))

    def companions(self, start: Minute, points: Iterable[Point]) -> list[Point]:
        """The first point, and up to a group of those that may share a call with it."""
        first = next(points := iter(points))
        others = (point for point in points if not self.goes_alone(point.code, start))
        room = 0 if self.goes_alone(first.code, start) else self.group - 1
        return [first, *islice(others, room)]
