"""Reading steps again: the doubtful ones until they settle, the settled ones once."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from math import inf

from collector.model.calls import Call, Purpose
from collector.model.spans import NOTHING, Spans
from collector.model.status import PointState
from collector.model.time import FOREVER, HOUR, Minute, floor, to_datetime
from collector.rte.planning.coverage import Point, Reread
from collector.rte.planning.policy import GUIDE_DELAY, LAST_CHANCE_AGE
from collector.rte.planning.situation import Situation

REVIEW_AGE = 13 * HOUR
_REVIEW_PATIENCE = 12 * HOUR
_FIRST_REREADS = 3
_DEAD_AFTER = 15
_DUE_AT_ONCE = Reread(to_datetime(0), 0)


def last_chance(s: Situation) -> Call | None:
    """Doubtful steps that expire within two hours, and were not asked for in that time."""

    def due_at(block: Minute, reread: Reread) -> datetime | None:
        return None if _had_last_chance(block, reread) else to_datetime(block + LAST_CHANCE_AGE)

    return _most_overdue(s, s.points, s.present - LAST_CHANCE_AGE + s.block, due_at)


def first_rereads(s: Situation) -> Call | None:
    """The first few re-reads, for the meters that are alive. Most corrections come early."""
    alive = [point for point in s.points if point.state is not PointState.SILENT]
    # Above half the quota the review is never done, so nothing that is alive may wait behind it.
    return _on_the_ladder(s, alive, _FIRST_REREADS if s.load <= 0.5 else inf)


def later_rereads(s: Situation) -> Call | None:
    """All other re-reads. For a single dead meter, they would take ten calls each half hour."""
    return _on_the_ladder(s, s.points, inf)


def first_straggler_reads(s: Situation) -> Call | None:
    """What has come out behind a straggler's last value, and then what follows it."""

    def due_at(_: Minute, reread: Reread) -> datetime | None:
        return reread.asked_at if reread == _DUE_AT_ONCE else None

    stragglers = (point for point in s.points if point.is_straggler)
    behind = (_most_overdue(s, [p], floor(p.valued_until, s.block), due_at) for p in stragglers)
    return next(filter(None, behind), None) or _after_last_value(s, _FIRST_REREADS)


def later_straggler_reads(s: Situation) -> Call | None:
    return _after_last_value(s, inf)


def _after_last_value(s: Situation, most: float) -> Call | None:
    """A silent meter may only be late, and then its next values follow on from its last."""
    due = []
    for point in s.points:
        if point.silence.minutes >= _DEAD_AFTER and (point.is_straggler or not s.policy.recheck):
            block = floor(point.silence.start, s.block)
            start, reread = point.doubtful.within(block, FOREVER).start, point.rereads.get(block)
            is_open = not (start in point.barred or start in s.postponed or s.is_shut_out(point))
            if is_open and reread and reread.times < most and straggler_due_at(reread) <= s.now:
                due.append((start, point))
    return _from_the_oldest(s, due, FOREVER)


def straggler_due_at(reread: Reread) -> datetime:
    return reread.asked_at + timedelta(minutes=min(15 * 2 ** min(reread.times, 3), 2 * HOUR))


def _on_the_ladder(s: Situation, points: list[Point], most: float) -> Call | None:
    def due_at(block: Minute, reread: Reread) -> datetime | None:
        return ladder_due_at(s, block, reread) if reread.times < most else None

    return _most_overdue(s, points, s.mature, due_at)


def ladder_due_at(s: Situation, block: Minute, reread: Reread) -> datetime:
    """The waits grow with the steps' age since publication, and with the lack of spare calls."""
    if reread.asked_at > s.now + timedelta(minutes=1):
        return s.now
    if waits := s.policy.recheck:
        return reread.asked_at + waits[min(reread.times, len(waits) - 1)]
    spare = (1 - s.load) * timedelta(minutes=s.block) / s.policy.interval
    published = to_datetime(block + max(0, s.delay - GUIDE_DELAY))
    age = max(reread.asked_at - published, timedelta(minutes=30))
    return reread.asked_at + max(0.5, 6 / max(spare, 1)) * age


def _most_overdue(
    s: Situation,
    among: list[Point],
    until: Minute,
    due_at: Callable[[Minute, Reread], datetime | None],
) -> Call | None:
    """One block, for the points that are due for it, and then for any that need it at all."""
    points = [
        point
        for point in among
        if point.rereads
        and point.doubtful.overlaps(min(point.rereads), until)
        and not s.is_shut_out(point)
    ]
    # Points that share a hole mostly share its history too, and each history is judged once.
    histories = set[tuple[Minute, Reread]]().union(*(point.rereads.items() for point in points))
    times = ((due_at(*history), history) for history in histories if history[0] < until)
    due = {history: moment for moment, history in times if moment and moment <= s.now}
    # The newest go first, or they would wait for the whole hole of a meter that has come back.
    queue = {(block < s.mature - HOUR, moment, block) for (block, _), moment in due.items()}
    for *_, block in sorted(queue):
        needs = [
            ((block, point.rereads[block]) not in due, steps.start, point)
            for point in points
            if block in point.rereads and (steps := _in_doubt(s, point, block))
        ]
        needs.sort(key=lambda need: need[:2])
        if needs and not needs[0][0]:
            start = needs[0][1]
            return s.call(Purpose.RECHECK, start, start + s.block, (point for *_, point in needs))
    return None


def _in_doubt(s: Situation, point: Point, block: Minute) -> Spans:
    """A block's doubtful steps that may be asked for now."""
    return (
        point.doubtful.within(block, min(block + s.block, s.present)) - point.barred - s.postponed
    )


def after_answer(s: Situation, before: Point, point: Point, call: Call) -> Point:
    """The point with its re-reads brought up to date. One that is back makes its hole due."""
    if not (point.rereads or point.is_straggler or point.doubtful.overlaps(s.recent, FOREVER)):
        return point
    hole = NOTHING
    if before.silence.minutes >= _DEAD_AFTER:
        hole = before.silence.within(0, point.valued_until)
    if hole and s.policy.limits.reach is None:
        # Long windows read its hole afresh. On SOAP, the guard would put that before live values.
        point = replace(point, asked=point.asked - (hole - Spans.of(*call.window)))
    rereads = _rereads_after(s, point, call, hole)
    is_straggler = bool(hole or before.is_straggler) and point.silence.minutes >= _DEAD_AFTER
    if hole and is_straggler and (block := floor(point.silence.start, s.block)) in rereads:
        has_more = point.valued_until >= call.window.end
        has_more = has_more or point.doubtful.overlaps(max(block, hole.start), point.valued_until)
        rereads[block] = _DUE_AT_ONCE if has_more else Reread(s.now, 0)
    if (rereads, is_straggler) == (point.rereads, point.is_straggler):
        return point
    return replace(point, rereads=rereads, is_straggler=is_straggler)


def _rereads_after(s: Situation, point: Point, call: Call, hole: Spans) -> dict[Minute, Reread]:
    # Where nothing expires, a last chance that an outage took away is still owed.
    first = min((s.recent, *(t for t, r in point.rereads.items() if not _had_last_chance(t, r))))
    rereads = {}
    for block in _blocks(point.doubtful.within(max(first, s.oldest), FOREVER), s.block):
        reread = point.rereads.get(block)
        if call.window.start < block + s.block and block < call.window.end:
            steps = _in_doubt(s, point, block)
            # The point that the call was made for moves on, even if its window was cut short.
            if not (reread and steps - Spans.of(*call.window)) or steps.start == call.window.start:
                times = reread.times + (call.purpose is Purpose.RECHECK) if reread else 0
                rereads[block] = Reread(s.now, times)
                continue
        if reread or block + s.block > s.recent:
            is_due = hole.overlaps(block, block + s.block)
            rereads[block] = _DUE_AT_ONCE if is_due or not reread else reread
    return rereads


def _had_last_chance(block: Minute, reread: Reread) -> bool:
    return reread.asked_at.timestamp() >= 60 * (block + LAST_CHANCE_AGE)


def _blocks(spans: Spans, block: int) -> Iterator[Minute]:
    """The starts of the blocks that some steps fall in."""
    following = 0
    for start, end in spans:
        yield from range(max(following, floor(start, block)), end, block)
        following = floor(end - 1, block) + block


def review(s: Situation) -> Call | None:
    """Settled steps once more, some 13 hours on, since a valid value can be revised silently."""
    last = _reviewable_until(s) - s.block
    due = [
        (start, point)
        for point in s.points
        if point.reviewed <= last and (start := _next_to_review(s, point)) <= last
    ]
    return _from_the_oldest(s, due, last + s.block)


def _from_the_oldest(s: Situation, due: list[tuple[Minute, Point]], end: Minute) -> Call | None:
    if not due:
        return None
    due.sort(key=lambda pair: pair[0])
    first = due[0][0]
    points = (point for start, point in due if start < first + s.block)
    return s.call(Purpose.RECHECK, first, end, points)


def reviewed_after(s: Situation, point: Point, call: Call, *, is_empty: bool) -> Minute:
    """Any call that reads the next steps to review, late enough, does that work."""
    limit = _reviewable_until(s)
    start, end = call.window
    is_review = start < limit and start <= _next_to_review(s, point) < end
    if is_empty and start > limit - _REVIEW_PATIENCE and point.complete.overlaps(start, end):
        # "No data" for values that we hold is not the truth.
        is_review = False
    # The limit also takes back what a clock that ran ahead has claimed.
    return min(end if is_review else point.reviewed, limit)


def _reviewable_until(s: Situation) -> Minute:
    """The end of the steps that are old enough to review, allowing for a clock that is ahead."""
    ahead = max(0, int(-s.memory.clock_skew / 60))
    return floor(s.present - ahead - REVIEW_AGE, s.policy.step)


def _next_to_review(s: Situation, point: Point) -> Minute:
    if s.is_shut_out(point):
        return FOREVER
    # What a repairing source did not read itself is not its to review.
    start = max(point.reviewed, point.since, s.recent if s.policy.repairs else s.oldest)
    if not (point.barred or s.memory.obstacles):
        return start
    # A review waits for a window that is set aside, but not for ever.
    ahead = Spans.of(start, FOREVER) - point.barred
    for obstacle in s.memory.obstacles:
        if obstacle.point is None and obstacle.failures > 4:
            ahead -= Spans.of(*obstacle.window)
    return ahead.start if ahead else FOREVER
