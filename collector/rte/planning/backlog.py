"""The steps that are published and were never asked for. The oldest expire first, so go first."""

from collections.abc import Callable, Iterable

from collector.model.time import FOREVER, HOUR, Minute, ceil, floor
from collector.rte.planning import mandates
from collector.rte.planning.coverage import Point
from collector.rte.planning.needs import Need, Reason
from collector.rte.planning.policy import MARGIN, SOAP_REACH
from collector.rte.planning.situation import Situation

_GUARDED = HOUR
"""Before their expiry. Oldest first, holes are read faster than they expire, so this is enough."""
_LATELY = 2 * HOUR
_HISTORY_SHARE = 0.38
"""Of the calls, once live reading, re-reads and failures have had theirs."""


def expiring(s: Situation) -> list[Need]:
    if s.policy.limits.reach is None:
        return []
    end = s.oldest + _GUARDED + s.policy.step
    points = (
        point
        for point in s.points
        if point.unread.overlaps(max(s.oldest, s.urgent_from(point)), end)
    )
    needs = _unread(s, points, Reason.EXPIRING, s.urgent_from, until=s.present)
    return [need for need in needs if need.start < end]


def holes(s: Situation) -> list[Need]:
    """The few steps that live reading has just skipped do not wait behind a long backlog."""
    skipped = {point.code: start for point in s.sound_points if (start := _skipped(s, point))}
    points = (s.coverage.points[code] for code in skipped)
    first = _unread(s, points, Reason.HOLE, lambda point: skipped[point.code])
    return first or _unread(s, s.sound_points, Reason.HOLE, s.urgent_from)


def _skipped(s: Situation, point: Point) -> Minute | None:
    """The start of a hole that lies wholly in the two hours before its newest value."""
    end = point.valued_until
    if len(point.unread.edges) <= 2:
        return None
    # Of its last two unread runs: the last is most often the one that is not published yet.
    starts = (start for start in point.unread.edges[-4::2] if end - _LATELY < start < end)
    return next((start for start in starts if start >= s.urgent_from(point)), None)


def history(s: Situation) -> list[Need]:
    """Where the calls cannot get all of it before it expires, its oldest part is given up."""
    if s.policy.limits.reach is None or (pace := _HISTORY_SHARE / s.load) >= 1:
        return _unread(s, s.sound_points, Reason.HISTORY, lambda _: 0)
    return _unread(
        s,
        s.sound_points,
        Reason.HISTORY,
        lambda point: ceil(int(point.first_seen - pace * (point.first_seen - s.oldest)), s.block),
    )


def wanted(s: Situation) -> list[Need]:
    return sorted(
        Need(*window, (point.code,), Reason.WANTED)
        for point in s.points
        if point.backfill_pending
        and (
            window := s.first_open(
                point, mandates.sure(s, point, point.backfill_pending), 0, s.present
            )
        )
    )


def repairs(s: Situation) -> list[Need]:
    """While the repaired source is at work, only what it can no longer get calls for a repair."""
    forgotten = int(s.instant) - SOAP_REACH + MARGIN
    points = (p for p in s.points if p.unread and (p.has_left or p.unread.start < forgotten))
    needs = _unread(s, points, Reason.HISTORY, lambda _: 0, until=s.newest_step.end)
    return [
        need._replace(reason=Reason.HOLE) if need.end > point.first_seen else need
        for need in needs
        if (point := s.coverage.points[need.points[0]]).has_left or need.start < forgotten
    ]


def _unread(
    s: Situation,
    points: Iterable[Point],
    reason: Reason,
    since: Callable[[Point], Minute],
    until: Minute | None = None,
) -> list[Need]:
    """By default up to each point's newest value, as live reading takes over from there."""
    needs, horizon, recent = [], s.horizon, s.recent
    for point in points:
        start = max(horizon, since(point))
        end = until or max(point.valued_until, recent)
        if point.barred.overlaps(end, FOREVER):
            # Live reading does not follow on from its last value.
            end = max(end, min(point.barred.end, s.mature(s.frontier(point))))
        if point.unread.overlaps(start, end):
            steps = mandates.sure(s, point, point.unread - point.backfill_pending)
            start = max(horizon, floor(start, s.policy.step))
            if window := s.first_open(point, steps, start, min(end, s.present)):
                needs.append(Need(*window, (point.code,), reason))
    return sorted(needs)
