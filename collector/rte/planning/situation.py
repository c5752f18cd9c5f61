"""One moment in a source's life, with the figures that every rule needs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property, reduce
from itertools import islice
from operator import or_

from collector.model.calls import Call, Purpose
from collector.model.spans import NOTHING, Spans
from collector.model.time import Minute, Window, ceil, floor, in_minutes, to_minute
from collector.rte.planning.coverage import Coverage, Learned, Point
from collector.rte.planning.policy import MARGIN, SOAP_REACH, Policy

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

    @cached_property
    def learned(self) -> Learned:
        learned = self.coverage.memory.learned
        # The spelling needs no daily try: if it changes, F29 says so.
        afresh = Learned(other_spelling=learned.other_spelling)
        return afresh if self.has_passed(learned.at, timedelta(days=1)) else learned

    # Where in time a call may look, from the newest step to the oldest.

    @cached_property
    def present(self) -> Minute:
        """The end of the last step that is over."""
        return floor(to_minute(self.now), self.policy.step)

    @cached_property
    def mature(self) -> Minute:
        """The end of the last step that should have been published."""
        return floor(to_minute(self.now) - self.policy.publication_delay, self.policy.step)

    @cached_property
    def resume(self) -> Minute:
        """Where live reading starts, or starts afresh. The hole behind it is all mature."""
        start = min(self.mature - min(5, self.slot // 6), self.present - self.slot)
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
            return ceil(to_minute(self.now) - 25 - self.slot, self.policy.step)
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
        """The steps that no call may start at, for now."""
        waiting = (
            Spans.of(*setback.window)
            for setback in self.coverage.memory.setbacks
            if self.tries_other_work or not self.has_passed(setback.at, setback.wait)
        )
        return reduce(or_, waiting, Spans.of(0, self.horizon))

    @cached_property
    def hopeless(self) -> Spans:
        """The windows that have failed so often that a review goes on without them."""
        setbacks = self.coverage.memory.setbacks
        return reduce(or_, (Spans.of(*b.window) for b in setbacks if b.failures >= 5), NOTHING)

    @property
    def tries_other_work(self) -> bool:
        """Every other call in a run of failures does, in case only some windows fail."""
        failures = self.coverage.memory.failures
        return failures > 0 and failures % 2 == 0

    def retrying(self) -> "Situation":
        """The same moment, for when there is no other work to try."""
        memory = replace(self.coverage.memory, failures=1)
        return replace(self, coverage=replace(self.coverage, memory=memory))

    # How much one call holds.

    @cached_property
    def points(self) -> list[Point]:
        """Those to read. A repairing source still owes its past to a point that has left."""
        everyone = self.coverage.points.values()
        return [point for point in everyone if self.policy.repairs or not point.has_left]

    @cached_property
    def is_whole(self) -> bool:
        """Whether calls name no point, and so get the whole perimeter."""
        return self.policy.follows_perimeter and not self.learned.perimeter_refused

    def span(self, points: int) -> int:
        """The longest window for so many points."""
        limits, step = self.policy.limits, self.policy.step
        span = min(self.learned.span or limits.span, self._volume // max(points, 1))
        return max(step, floor(span, step))

    @cached_property
    def slot(self) -> int:
        """The length of a live window, and of those that are read again."""
        return min(30, self.span(1))

    @cached_property
    def group(self) -> int:
        """The most points that a call takes."""
        if self.is_whole:
            return max(1, len(self.points))
        most = self.learned.points or self.policy.limits.points
        return max(1, min(most, self._volume // self.slot))

    @property
    def _volume(self) -> int:
        return self.learned.volume or self.policy.limits.volume

    @cached_property
    def passes(self) -> int:
        """The calls that it takes to read every point once."""
        return max(1, -(-sum(not point.is_refused for point in self.points) // self.group))

    @property
    def load(self) -> float:
        """The share of the quota that staying level takes."""
        return self.passes * self.policy.interval / (self.slot * _MINUTE)

    def live_period(self, *, catching_up: bool = False) -> timedelta:
        """How often each point's newest steps are read: with half the quota, or all it takes."""
        interval = self.policy.interval
        period = max(min(5 * _MINUTE, 300 * interval), 2 * self.passes * interval)
        # A read waits up to an interval for its slot, and must still come within one window.
        return min(period * (1.25 if catching_up else 1), self.slot * _MINUTE - interval)

    # Making a call.

    def is_shut_out(self, point: Point) -> bool:
        """SOAP serves nothing of a refused point. REST still serves the days of its mandate."""
        return point.is_refused and not self.policy.limits.names_culprits

    def call(self, purpose: Purpose, start: Minute, end: Minute, points: Iterable[Point]) -> Call:
        """A call for the first point, and as many of the others as can go with it.

        The window is cut to what the provider allows. Its start must be open to the first point.
        """
        end = min(end, self.present)
        if self.is_whole:
            return Call(purpose, Window(start, min(end, start + self.slot)), ())
        chosen = self.companions(purpose, points)
        end = min(end, start + self.span(len(chosen)))
        if barred := chosen[0].barred.within(start, end):
            end = barred.start
        codes = sorted(point.code for point in chosen if not point.barred.overlaps(start, end))
        return Call(purpose, Window(start, end), tuple(codes))

    def companions(self, purpose: Purpose, points: Iterable[Point]) -> list[Point]:
        """The first point, and up to a group of those under the same suspicion, or like it none."""
        lots = self.suspects(live=purpose is Purpose.LIVE)
        first = next(points := iter(points))
        alike = (point for point in points if lots.get(point.code) == lots.get(first.code))
        return [first, *islice(alike, self.group - 1)]

    def suspects(self, *, live: bool) -> dict[str, int]:
        """The lot of each suspect. One that failed only on an old window may still go live."""
        lots = enumerate(() if self.is_whole else self.coverage.memory.suspects)
        return {code: n for n, lot in lots if lot.live or not live for code in lot.points}
