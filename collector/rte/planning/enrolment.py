"""Which points a source follows, and which ranges a person has asked it for."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from collector.model.spans import Spans
from collector.model.status import PointState
from collector.model.time import FOREVER, Minute, ceil, floor, to_minute
from collector.rte.planning.ceiling import Ceiling
from collector.rte.planning.coverage import Coverage, Point
from collector.rte.planning.memory import Memory
from collector.rte.planning.policy import MARGIN
from collector.rte.planning.reviews import REVIEW_AGE
from collector.rte.planning.situation import Situation


def new_point(s: Situation, code: str) -> Point:
    """A point seen for the first time is unread over the whole history."""
    now = to_minute(s.now)
    reviewed = floor(now - REVIEW_AGE, s.policy.step)
    return Point(code, _since(s, now), now, reviewed=reviewed, last_reviewed=s.present)


def _since(s: Situation, first_seen: int) -> int:
    history, reach = s.policy.history, s.policy.limits.reach
    if reach and history <= reach:
        history = min(history, reach - MARGIN)
        return ceil(first_seen - history, s.policy.step)
    return floor(first_seen - history, s.policy.step)


def enrol(s: Situation, *, new_history: bool = False) -> Coverage:
    """Follow the points that the settings name, or that the repaired source follows."""
    points = dict(s.coverage.points)
    if s.coverage.repaired:
        for code, other in s.coverage.repaired.points.items():
            own = points.get(code) or Point(code, other.since, other.first_seen, other.until)
            until = _repaired_until(s, own, other)
            if code not in points or (own.since, own.until) != (other.since, until):
                marks = {name: getattr(other, name) for name in _SHARED}
                points[code] = replace(own, until=until, **marks)
    elif s.policy.points:
        named = set(s.policy.points)
        points |= {code: new_point(s, code) for code in s.policy.points if code not in points}
        for code, point in points.items():
            if code in named and point.has_left:
                points[code] = replace(point, until=FOREVER, state=PointState.ACTIVE)
            elif code not in named and not point.has_left:
                points[code] = left(point)
    if new_history and not s.policy.repairs:
        points = {code: replace(p, since=_since(s, p.first_seen)) for code, p in points.items()}
    return replace(s.coverage, points=points)


_SHARED = ("since", "settled", "covered", "heard_until", "valued_until")


def _repaired_until(s: Situation, own: Point, other: Point) -> Minute:
    """A point may have published until it was found gone, and only REST still serves that."""
    return max(other.until, own.until if own.has_left else s.present)


def restarted(memory: Memory, settings: Mapping[str, str]) -> Memory:
    """Without what an edited setting bears on. A mended secret ends any wait, too."""
    edited = {key for key, digest in memory.settings.items() if settings.get(key) != digest}
    if edited & {"kind", "url", "resolution"}:
        memory = Memory()
    if edited & {"call_interval", "quota_group", "client_id"}:
        memory = replace(memory, pace=Ceiling())
    if "call_timeout" in edited:
        memory = replace(memory, volume=Ceiling())
    if edited & {"in_means", "repairs"}:
        memory = replace(memory, direction="unchecked", compared_at=0)
    trouble = memory.trouble and memory.trouble._replace(wait=0)
    return replace(memory, trouble=trouble, mandate_failed_at={}, settings=dict(settings))


def left(point: Point) -> Point:
    """A point is owed nothing after the last that was heard of it."""
    return replace(point, until=max(point.since, point.heard_until), state=PointState.LEFT)


def request(coverage: Coverage, codes: Collection[str], steps: Spans) -> Coverage:
    """Ask for a range, even if it was read or refused before.

    Asking again while some of it is pending resumes: the part that was done is not read again.
    """
    points = dict(coverage.points)
    resumes = any(
        not steps - points[code].backfill_range and points[code].backfill_pending & steps
        for code in codes
    )
    for code in () if resumes else codes:
        point = points[code]
        points[code] = replace(
            point,
            backfill_range=point.backfill_range | steps,
            backfill_pending=point.backfill_pending | steps,
            refused=point.refused - steps,
            tried_at=None,
        )
    return replace(coverage, points=points)
