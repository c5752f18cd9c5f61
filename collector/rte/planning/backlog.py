"""The steps that were never asked for: which to read next, and how long they will all take."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import accumulate
from typing import Literal, TypeAlias

from collector.model.calls import Call, Purpose
from collector.model.spans import NOTHING, Spans
from collector.model.time import FOREVER, Minute, ceil, to_datetime, to_minute
from collector.rte.planning import mandates
from collector.rte.planning.coverage import Point
from collector.rte.planning.policy import MARGIN, SOAP_REACH
from collector.rte.planning.repair import is_standing_by
from collector.rte.planning.situation import Situation

Part = Literal["all", "promised", "wanted"]
"""`promised` came after a point was first seen. `wanted` is what `collector backfill` asked for."""

Needs: TypeAlias = list[tuple[Spans, list[Point]]]
"""Steps, and the points that lack just those."""

_GUARDED_SLACK = timedelta(minutes=30)


@dataclass(frozen=True)
class Backlog:
    calls: int
    slack: timedelta | None
    """How long all work could pause before a promised step expired. None if none ever does."""


def guard(s: Situation) -> Call | None:
    """Promised steps, if some would be read within half an hour of their expiry."""
    return _oldest_first(s, "promised") if is_at_risk(s, within=_GUARDED_SLACK) else None


def is_at_risk(s: Situation, *, within: timedelta) -> bool:
    slack = measure(s, "promised").slack if s.policy.limits.reach else None
    return slack is not None and slack < within


def backfill(s: Situation) -> Call | None:
    """The oldest first. But where nothing expires, a recent hole does not wait for history."""
    urgent = None if s.policy.limits.reach else _oldest_first(s, "promised") or wanted(s)
    return urgent or _oldest_first(s, "all")


def wanted(s: Situation) -> Call | None:
    return _oldest_first(s, "wanted")


def owed(s: Situation, part: Part) -> list[tuple[Point, Spans]]:
    """Each point's unread steps that are worth a call now, for the points that have any."""
    return [(point, steps) for steps, points in _needs(s, part) for point in points]


def _needs(s: Situation, part: Part) -> Needs:
    # While the repaired source is at work, only what it can no longer get calls for a repair.
    forgotten = to_minute(s.now) - SOAP_REACH + MARGIN if is_standing_by(s) else FOREVER
    needs = []
    for steps, pending, first_seen, points in _alike(s):
        first = max(s.oldest, ceil(first_seen, s.policy.step)) if part == "promised" else s.oldest
        steps = steps.within(first, s.mature)
        can_wait = steps and steps.start >= forgotten and not points[0].has_left
        if part == "wanted" or can_wait:
            steps = NOTHING
        if part != "promised":
            steps |= pending.within(s.oldest, s.present)
        if steps:
            needs.append((steps, points))
    return needs


@lru_cache(maxsize=1)
def _alike(s: Situation) -> list[tuple[Spans, Spans, Minute, list[Point]]]:
    """Points by their holes, wanted steps and first sight. Thousands share a few dozen of these."""
    # What follows `unread_from` is for live reading, unless that is over a window behind.
    ripe = max(s.behind, s.mature - s.block - s.policy.step)
    alike = defaultdict(list)
    for point in s.points:
        steps = point.holes if point.unread_from >= ripe else point.never_asked
        pending = point.backfill_pending
        if point.barred:
            closed = point.refused | point.aside | mandates.unsure(s, point)
            steps, pending = steps - closed, pending - closed
        if steps.edges or pending.edges:
            alike[steps.edges, pending.edges, point.first_seen, point.has_left].append(point)
    return [(Spans(a), Spans(b), seen, points) for (a, b, seen, _), points in alike.items()]


def _oldest_first(s: Situation, part: Part) -> Call | None:
    """The oldest unread window, as full as a call allows."""
    needs = [(left, points) for steps, points in _needs(s, part) if (left := steps - s.postponed)]
    if not needs:
        return None
    needs.sort(key=lambda need: need[0].start)
    start = needs[0][0].start
    near = [(steps, points) for steps, points in needs if steps.start < start + s.block]
    longest = start + s.span(min(sum(len(points) for _, points in near), s.group))
    end = max(steps.within(start, longest).end for steps, _ in near)
    # A short hole gets a full window too, which costs no more, unless a person chose the range
    # or the edge of a mandate may be near.
    if part != "wanted" and not any(points[0].refused for _, points in near):
        end = max(end, start + s.block)
    return s.call(Purpose.BACKFILL, start, end, (point for _, points in near for point in points))


def measure(s: Situation, part: Part = "all") -> Backlog:
    needs = _needs(s, part)
    start = min((steps.start for steps, _ in needs), default=s.mature)
    span = s.block if s.is_whole else s.span(min(sum(len(points) for _, points in needs), s.group))
    calls = [-(-points // s.group) for points in _points_by_window(needs, start, span)]
    if s.policy.limits.reach is None:
        return Backlog(sum(calls), None)
    interval = s.policy.interval / timedelta(minutes=1)
    slacks = (n * span - done * interval for n, done in enumerate(accumulate(calls)))
    return Backlog(sum(calls), timedelta(minutes=start - s.oldest + min(slacks, default=0)))


def _points_by_window(needs: Needs, start: Minute, span: int) -> list[int]:
    """Lay windows end to end from the oldest step, and count the points that need each."""
    changes: Counter[int] = Counter()
    for steps, points in needs:
        counted = 0
        for run in steps:
            first, last = (run.start - start) // span, -((start - run.end) // span)
            changes[max(first, counted)] += len(points)
            changes[counted := last] -= len(points)
    return list(accumulate(changes[n] for n in range(max(changes, default=0))))


def finish(s: Situation, calls: int) -> datetime | None:
    """When so many calls will be done, beside live reading. None if that leaves no room."""
    if not calls:
        return s.now
    live = s.passes * s.policy.interval / max(s.live_period(catching_up=True), s.policy.interval)
    share = 1 if is_standing_by(s) else 1 - live
    return s.now + calls * s.policy.interval / share if share > 0 else None


def next_expiry(s: Situation) -> datetime | None:
    """When the provider forgets the oldest promised step that we lack."""
    reach = s.policy.limits.reach
    lacking = (p.lacking.within(max(s.oldest, p.first_seen), s.mature) for p in s.points)
    first = min((spans.start for spans in lacking if spans), default=None)
    return None if reach is None or first is None else to_datetime(first + reach)
