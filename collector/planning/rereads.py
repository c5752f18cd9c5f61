"""Reading steps again: the doubtful ones until they settle, the settled ones once."""

from collections import defaultdict
from collections.abc import Callable
from datetime import datetime, timedelta

from collector.model.calls import Call, Purpose
from collector.model.coverage import Doubt, Point
from collector.model.spans import Spans
from collector.model.time import HOUR, Minute, ceil, floor, to_datetime
from collector.planning.policy import SOAP_REACH
from collector.planning.situation import Situation

REVIEW_AGE = 13 * HOUR
_LAST_CHANCE_AGE = SOAP_REACH - 2 * HOUR


def slots(spans: Spans, slot: int) -> set[Minute]:
    """The starts of the slots that some steps fall in."""
    edges = spans.edges
    pairs = zip(edges[::2], edges[1::2], strict=True)
    return {minute for start, end in pairs for minute in range(start - start % slot, end, slot)}


def last_chance(s: Situation) -> Call | None:
    """Doubtful steps that expire within two hours, and were not asked for in that time."""

    def due_at(slot: Minute, doubt: Doubt | None) -> datetime | None:
        moment = to_datetime(slot + _LAST_CHANCE_AGE)
        return moment if doubt is None or doubt.asked_at < moment else None

    return _most_overdue(s, s.present - _LAST_CHANCE_AGE + s.slot, due_at)


def doubtful(s: Situation) -> Call | None:
    """Doubtful steps, on a ladder that thins out with age and with the lack of spare calls."""
    spare = (1 - s.load) * timedelta(minutes=s.slot) / s.policy.interval
    stretch = max(0.5, 6 / max(spare, 1))
    waits = s.policy.recheck

    def due_at(slot: Minute, doubt: Doubt | None) -> datetime:
        if doubt is None:
            return to_datetime(slot)
        if doubt.asked_at > s.now + timedelta(minutes=1):
            return s.now
        if waits:
            return doubt.asked_at + waits[min(doubt.rechecks, len(waits) - 1)]
        age = max(doubt.asked_at - to_datetime(slot), timedelta(minutes=30))
        return doubt.asked_at + stretch * age

    return _most_overdue(s, s.mature, due_at)


def _most_overdue(
    s: Situation, until: Minute, due_at: Callable[[Minute, Doubt | None], datetime | None]
) -> Call | None:
    """One slot, for any points that are due for it, and then for any that need it at all."""
    # Points that share a hole mostly share its history too, and each history is judged once.
    needs: dict[Minute, dict[Doubt | None, list[Point]]] = defaultdict(lambda: defaultdict(list))
    for point in s.points:
        if point.doubtful.overlaps(s.recent, until) and not point.is_refused:
            for slot in slots(point.doubtful.within(s.recent, until) - s.postponed, s.slot):
                if not (point.barred and point.barred.overlaps(slot, slot + s.slot)):
                    needs[slot][point.doubts.get(slot)].append(point)
    times = {(slot, doubt): due_at(slot, doubt) for slot in needs for doubt in needs[slot]}
    due = [(moment, slot) for (slot, _), moment in times.items() if moment and moment <= s.now]
    if not due:
        return None
    _, slot = min(due)
    order = sorted(needs[slot], key=lambda doubt: times[slot, doubt] or s.now + timedelta(days=9))
    points = (point for doubt in order for point in needs[slot][doubt])
    return s.call(Purpose.RECHECK, max(slot, s.recent), slot + s.slot, points)


def review_start(s: Situation, point: Point) -> Minute:
    return max(point.reviewed, ceil(max(s.recent, point.since), s.slot))


def review(s: Situation) -> Call | None:
    """Settled steps once more, some 13 hours on, since a valid value can be revised silently."""
    until = floor(s.present - REVIEW_AGE, s.slot)
    due = [
        (start, point)
        for point in s.points
        if point.reviewed < until
        and (start := review_start(s, point)) + s.slot <= until
        and not (point.is_refused or point.barred.overlaps(start, start + s.slot))
    ]
    if not due:
        return None
    first = min(start for start, _ in due)
    points = (point for start, point in due if start < first + s.slot)
    return s.call(Purpose.RECHECK, first, until, points)
