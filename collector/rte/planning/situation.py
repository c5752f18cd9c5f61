"""One moment in a source's life, with the figures that every kind of need uses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from statistics import median_low
from typing import Any

from collector.model.calls import Call
from collector.model.spans import NOTHING, Spans
from collector.model.status import PointState
from collector.model.time import FOREVER, HOUR, Minute, Window, ceil, floor
from collector.rte.planning.coverage import Coverage, Point
from collector.rte.planning.memory import FULL_PACE, Frontier, Instant, Memory, Suspicion
from collector.rte.planning.policy import MARGIN, SOAP_REACH, Policy

BLOCK = 30
"""The minutes of a usual call."""

LATE_BY = 35
"""Minutes by which a meter may trail the usual one before it counts as late."""

_SLOWEST_PACE = FULL_PACE // 10
_SILENT_AFTER = 70
"""Minutes."""


@dataclass(frozen=True, eq=False)
class Situation:
    """Every duration here is in minutes."""

    now: datetime
    coverage: Coverage
    policy: Policy
    must_name_points: bool = False

    @cached_property
    def instant(self) -> Instant:
        return self.now.timestamp() / 60

    def has_passed(self, since: Instant, wait: float) -> bool:
        """Whether a wait is over. One that began in the future is: the clock was set back."""
        return not -1 <= self.instant - since < wait

    @cached_property
    def memory(self) -> Memory:
        return self.coverage.memory

    def remembering(self, **changes: Any) -> "Situation":
        coverage = replace(self.coverage, memory=replace(self.memory, **changes))
        return Situation(self.now, coverage, self.policy)

    def with_points(self, changed: Mapping[str, Point]) -> "Situation":
        coverage = replace(self.coverage, points={**self.coverage.points, **changed})
        return Situation(self.now, coverage, self.policy)

    # The points.

    @cached_property
    def points(self) -> list[Point]:
        """Those to read. A repairing source still owes its past to a point that has left."""
        points = self.coverage.points.values()
        return [point for point in points if self.policy.repairs or not point.has_left]

    def points_of(self, call: Call) -> list[Point]:
        """Those that its reply should hold."""
        if not call.points:
            return [point for point in self.points if point.code not in self.memory.omitted]
        return [self.coverage.points[code] for code in call.points if code in self.coverage.points]

    def frontier(self, point: Point) -> Frontier:
        if known := self.memory.frontiers.get(point.code):
            return known
        other = self.coverage.repaired and self.coverage.repaired.memory.frontiers.get(point.code)
        return Frontier(point.valued_until, other.delay if other else self.policy.publication_delay)

    @cached_property
    def usual_delay(self) -> int | None:
        """That of the slowest meter, among those near the middle. None until one has a value."""
        known = (self.memory.frontiers.get(p.code) for p in self.points if not p.is_refused)
        seen = [frontier for frontier in known if frontier and frontier.newest]
        measured = [each for each in seen if each.is_measured]
        # Once a meter stops, its delay is out of date.
        moving = [each for each in measured if not each.is_stalled]
        if not (delays := [each.delay for each in moving or measured or seen]):
            return None
        limit = median_low(delays) + LATE_BY
        return max(delay for delay in delays if delay <= limit)

    @cached_property
    def last_value_age(self) -> int:
        """How old the usual point's last value was when it was found, be it late or dead. Or 0."""
        found = (f for f in self.memory.frontiers.values() if f.newest and f.moved_at)
        ages = [max(0, int(f.moved_at) - f.newest) for f in found if not f.is_sought]
        return median_low(ages or [0])

    @cached_property
    def put_down_to_chance(self) -> int:
        """How many failures in a row prove nothing, as this provider often fails for no reason."""
        return sum(self.memory.answered_share < share for share in (0.96, 0.88))

    def suspects(self, *, live: bool) -> dict[str, Suspicion]:
        return self.memory.live_suspects if live else self.memory.past_suspects

    @cached_property
    def sound_points(self) -> list[Point]:
        """Those whose past is worth a call: one that fails live would spoil those calls too."""
        failing = {code for code, found in self.memory.live_suspects.items() if found.strikes > 1}
        return [point for point in self.points if point.code not in failing]

    def closed(self, point: Point) -> Spans:
        """The steps that no ordinary call may ask for."""
        if point.is_refused and not self.policy.limits.names_culprits:
            # SOAP serves nothing of a refused point. REST still serves the days of its mandate.
            return point.refused | Spans.of(0, self.present)
        if not self.memory.obstacles:
            return point.barred
        return point.barred | self.set_aside_for(point)

    @cached_property
    def set_aside(self) -> dict[str | None, Spans]:
        """By point. What is set aside for all of them is under None, and in each."""
        found: dict[str | None, Spans] = {None: NOTHING}
        for obstacle in sorted(self.memory.obstacles, key=lambda each: each.point is not None):
            steps = found.get(obstacle.point, found[None])
            found[obstacle.point] = steps | Spans.of(*obstacle.window)
        return found

    def set_aside_for(self, point: Point) -> Spans:
        return self.set_aside.get(point.code, self.set_aside[None])

    def first_open(self, point: Point, steps: Spans, start: Minute, end: Minute) -> Window | None:
        """The first run of some steps, within some bounds, that an ordinary call may ask for."""
        edges = (steps.within(max(start, self.horizon), end) - self.closed(point)).edges
        return Window(edges[0], edges[1]) if edges else None

    # Where in time a call may look, from the newest step to the oldest.

    @cached_property
    def present(self) -> Minute:
        """The end of the last step that is over."""
        return floor(int(self.instant), self.policy.step)

    def is_silent(self, frontier: Frontier) -> bool:
        """Whether it has been stalled for longer than an hourly meter would be."""
        return frontier.is_stalled and self.has_passed(frontier.moved_at, _SILENT_AFTER)

    def mature(self, frontier: Frontier) -> Minute:
        """The end of a point's last step that should have been published."""
        delay = frontier.likely_delay
        if self.is_silent(frontier):
            # Its own delay may be long out of date.
            delay = min(delay, self.usual_delay or delay)
        delay = max(delay + 5, self.policy.publication_delay)
        return floor(int(self.instant) - delay, self.policy.step)

    def urgent_from(self, point: Point) -> Minute:
        """Where its promised steps start, or earlier by its delay: those were not out yet."""
        return point.first_seen - max(HOUR, self.frontier(point).delay)

    @cached_property
    def newest_step(self) -> Window:
        """The newest step that most points should have a value for."""
        delay = 20 if self.only_live_windows else self.policy.publication_delay
        end = floor(int(self.instant) - delay, self.policy.step)
        return Window(end - self.policy.step, end)

    @cached_property
    def latest_step(self) -> Window:
        """The newest step that most points do have a value for, as the provider may be late."""
        end = floor(int(self.instant) - (self.usual_delay or 0), self.policy.step)
        if self.horizon < end < self.newest_step.end:
            return Window(end - self.policy.step, end)
        return self.newest_step

    def latest_of(self, point: Point) -> Minute:
        """The start of that step, or of the newest that a meter has if it is far later."""
        own = floor(self.present - self.frontier(point).delay - self.policy.step, self.policy.step)
        is_later = self.horizon <= own < self.latest_step.start - HOUR
        return own if is_later else self.latest_step.start

    @cached_property
    def recent(self) -> Minute:
        """The first step that may yet be corrected, even if the provider forgets nothing."""
        return max(self.oldest, ceil(self.present - SOAP_REACH, self.policy.step))

    @cached_property
    def horizon(self) -> Minute:
        """The first step that it is any use asking for."""
        if self.only_live_windows:
            return ceil(int(self.instant) - 25 - self.block, self.policy.step)
        return self.oldest

    @cached_property
    def oldest(self) -> Minute:
        """The first step that the provider still has."""
        if self.policy.limits.reach is None:
            return 0
        return ceil(int(self.instant) - self.policy.limits.reach + self.margin, self.policy.step)

    @property
    def margin(self) -> int:
        """A wider one costs reach, and the clock that called for it may have been mended."""
        minutes, learned_at = self.memory.margin
        return MARGIN if self.has_passed(learned_at, HOUR) else minutes

    @cached_property
    def only_live_windows(self) -> bool:
        """Whether the provider takes only windows that ended in the last half hour."""
        return not self.has_passed(self.memory.old_window_refused_at, HOUR)

    # How much one call holds.

    def span(self, points: int) -> int:
        """The longest window for so many points."""
        limits, step = self.policy.limits, self.policy.step
        volume = self.memory.volume.allows(max(limits.volume, points * BLOCK), BLOCK)
        return max(step, floor(min(self.memory.span.allows(limits.span), volume // points), step))

    @cached_property
    def is_whole(self) -> bool:
        """Whether a call may name no point, and so get the whole perimeter."""
        memory, points = self.memory, len(self.points)
        if not (self.policy.follows_perimeter and points):
            return False
        if self.must_name_points or memory.whole_failures > 1:
            return False
        # A large perimeter takes fewer calls in short windows than in groups of named points.
        group = min(points, self.policy.limits.points) * BLOCK
        least = max(group, points * self.policy.step)
        volume = memory.volume
        fits = group < (volume.too_large or FOREVER) and volume.allows(least, BLOCK) == least
        fits = fits and memory.points.allows(points) == points
        return fits and not any(obstacle.point for obstacle in memory.obstacles)

    @cached_property
    def omitted_alive(self) -> int:
        """How many points have values, and are left out of replies for the whole perimeter."""
        omitted = (point for point in self.points if point.code in self.memory.omitted)
        return sum(point.state is PointState.ACTIVE for point in omitted)

    @cached_property
    def block(self) -> int:
        """The minutes in a window, unless it is one of REST's long ones."""
        return min(BLOCK, self.span(len(self.points) if self.is_whole else 1))

    @cached_property
    def group(self) -> int:
        """The most points that a call names."""
        limits, memory = self.policy.limits, self.memory
        by_volume = memory.volume.allows(limits.volume, BLOCK) // self.block
        return max(1, min(memory.points.allows(limits.points), by_volume))

    # How many calls there are.

    @cached_property
    def interval(self) -> float:
        return self.policy.interval / timedelta(minutes=1)

    @property
    def least_gap(self) -> float:
        """Between two calls, if the provider's quota is stricter than `call_interval`. Else 0."""
        pace = max(_SLOWEST_PACE, self.memory.pace.allows(FULL_PACE))
        return self.interval * FULL_PACE / pace if pace < FULL_PACE else 0

    @cached_property
    def call_time(self) -> float:
        """The time that one answered call takes, as it was measured."""
        pace = self.memory.pace
        proven = max(_SLOWEST_PACE, pace.proven) if pace.too_large else FULL_PACE
        return self.interval * FULL_PACE / proven / self.memory.answered_share

    @cached_property
    def passes(self) -> int:
        """The calls that it takes to read every point once."""
        if self.is_whole:
            return 1 + -(-self.omitted_alive // self.group)
        return max(1, -(-sum(not point.is_refused for point in self.points) // self.group))

    @cached_property
    def load(self) -> float:
        """The share of the calls that staying level takes."""
        return self.passes * self.call_time / self.block

    @property
    def calls_are_scarce(self) -> bool:
        return self.load > 0.5

    def live_period(self, *, catching_up: bool = False) -> float:
        """How often each point's newest steps are read: with half the calls, or all it takes."""
        period = max(min(5, 300 * self.interval), 2 * self.passes * self.call_time)
        return min(period * (1.25 if catching_up else 1), self.block)

    def live_share(self, *, catching_up: bool = False) -> float:
        """The share of the calls that live reading gets while there is other work."""
        return max(0.4 if catching_up else 0.5, 1.1 * self.load)
