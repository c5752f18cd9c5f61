"""Reading steps again: the doubtful ones until they settle, the settled ones once."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from math import inf

from collector.model.calls import Call, Purpose
from collector.model.spans import Spans
from collector.model.status import PointState
from collector.model.time import FOREVER, HOUR, Minute, floor, to_datetime
from collector.rte.planning.coverage import Doubt, Point
from collector.rte.planning.policy import SOAP_REACH
from collector.rte.planning.situation import Situation

REVIEW_AGE = 13 * HOUR
_LAST_CHANCE_AGE = SOAP_REACH - 2 * HOUR
_HOPEFUL_RECHECKS = 3
_DUE_AT_ONCE = Doubt(to_datetime(0), 0)


def last_chance(s: Situation) -> Call | None:
    """Doubtful steps that expire within two hours, and were not asked for in that time."""

    def due_at(slot: Minute, doubt: Doubt) -> datetime | None:
        return None if _had_last_chance(slot, doubt) else to_datetime(slot + _LAST_CHANCE_AGE)

    return _most_overdue(s, s.points, s.present - _LAST_CHANCE_AGE + s.slot, due_at)


def hopeful(s: Situation) -> Call | None:
    """The first few re-reads, for the meters that are alive. Most corrections come early."""
    alive = [point for point in s.points if point.state is not PointState.SILENT]
    # Above half the quota the review is never done, so nothing that is alive may wait behind it.
    return _on_the_ladder(s, alive, _HOPEFUL_RECHECKS if s.load <= 0.5 else inf)


def stubborn(s: Situation) -> Call | None:
    """All other re-reads. For a single dead meter, they would take ten calls each half hour."""
    return _on_the_ladder(s, s.points, inf)


def _on_the_ladder(s: Situation, points: list[Point], rechecks: float) -> Call | None:
    """Doubtful steps, on a ladder that thins out with age and with the lack of spare calls."""
    spare = (1 - s.load) * timedelta(minutes=s.slot) / s.policy.interval
    stretch = max(0.5, 6 / max(spare, 1))
    waits = s.policy.recheck

    def due_at(slot: Minute, doubt: Doubt) -> datetime | None:
        if doubt.rechecks >= rechecks:
            return None
        if doubt.asked_at > s.now + timedelta(minutes=1):
            return s.now
        if waits:
            return doubt.asked_at + waits[min(doubt.rechecks, len(waits) - 1)]
        age = max(doubt.asked_at - to_datetime(slot), timedelta(minutes=30))
        return doubt.asked_at + stretch * age

    return _most_overdue(s, points, s.mature, due_at)


def _most_overdue(
    s: Situation,
    among: list[Point],
    until: Minute,
    due_at: Callable[[Minute, Doubt], datetime | None],
) -> Call | None:
    """One slot, for the points that are due for it, and then for any that need it at all."""
    points = [
        point
        for point in among
        if point.doubts
        and point.doubtful.overlaps(min(point.doubts), until)
        and not s.is_shut_out(point)
    ]
    # Points that share a hole mostly share its history too, and each history is judged once.
    histories = set[tuple[Minute, Doubt]]().union(*(point.doubts.items() for point in points))
    times = ((due_at(*history), history) for history in histories if history[0] < until)
    due = {history: moment for moment, history in times if moment and moment <= s.now}
    for _, slot in sorted({(moment, slot) for (slot, _), moment in due.items()}):
        needs = [
            ((slot, point.doubts[slot]) not in due, steps.start, point)
            for point in points
            if slot in point.doubts and (steps := _in_doubt(s, point, slot))
        ]
        needs.sort(key=lambda need: need[:2])
        if needs and not needs[0][0]:
            start = needs[0][1]
            return s.call(Purpose.RECHECK, start, start + s.slot, (point for *_, point in needs))
    return None


def _in_doubt(s: Situation, point: Point, slot: Minute) -> Spans:
    """A slot's doubtful steps that may be asked for now."""
    return point.doubtful.within(slot, min(slot + s.slot, s.present)) - point.barred - s.postponed


def doubts_after(s: Situation, point: Point, call: Call, *, is_back: bool) -> dict[Minute, Doubt]:
    """The slots that still deserve a re-read. A meter that `is_back` makes them all due."""
    # Where nothing expires, a last chance that an outage took away is still owed.
    first = min((s.recent, *(t for t, d in point.doubts.items() if not _had_last_chance(t, d))))
    doubts = {}
    for slot in _slots(point.doubtful.within(max(first, s.oldest), FOREVER), s.slot):
        doubt = point.doubts.get(slot)
        if call.window.start < slot + s.slot and slot < call.window.end:
            steps = _in_doubt(s, point, slot)
            # The point that the call was made for moves on, even if its window was cut short.
            if (
                doubt is None
                or not steps - Spans.of(*call.window)
                or steps.start == call.window.start
            ):
                rechecks = doubt.rechecks + (call.purpose is Purpose.RECHECK) if doubt else 0
                doubts[slot] = Doubt(s.now, rechecks)
                continue
        if doubt or slot + s.slot > s.recent:
            doubts[slot] = _DUE_AT_ONCE if is_back or doubt is None else doubt
    return doubts


def _had_last_chance(slot: Minute, doubt: Doubt) -> bool:
    return doubt.asked_at.timestamp() >= 60 * (slot + _LAST_CHANCE_AGE)


def _slots(spans: Spans, slot: int) -> Iterator[Minute]:
    """The starts of the slots that some steps fall in."""
    following = 0
    for start, end in spans:
        yield from range(max(following, floor(start, slot)), end, slot)
        following = floor(end - 1, slot) + slot


def review(s: Situation) -> Call | None:
    """Settled steps once more, some 13 hours on, since a valid value can be revised silently."""
    last = s.present - REVIEW_AGE - s.slot
    due = [
        (start, point)
        for point in s.points
        if point.reviewed <= last and (start := _next_to_review(s, point)) <= last
    ]
    if not due:
        return None
    due.sort(key=lambda pair: pair[0])
    first = due[0][0]
    points = (point for start, point in due if start < first + s.slot)
    return s.call(Purpose.RECHECK, first, last + s.slot, points)


def reviewed_after(s: Situation, point: Point, call: Call) -> Minute:
    """Any call that reads the next steps to review, late enough, does that work."""
    limit = floor(s.present - REVIEW_AGE, s.policy.step)
    start, end = call.window
    is_review = start < limit and start <= _next_to_review(s, point) < end
    # The limit also takes back what a clock that ran ahead has claimed.
    return min(end if is_review else point.reviewed, limit)


def _next_to_review(s: Situation, point: Point) -> Minute:
    if s.is_shut_out(point):
        return FOREVER
    # What a repairing source did not read itself is not its to review.
    start = max(point.reviewed, point.since, s.recent if s.policy.repairs else s.oldest)
    if not (point.barred or s.hopeless):
        return start
    ahead = Spans.of(start, FOREVER) - point.barred - s.hopeless
    return ahead.start if ahead else FOREVER
