"""What an answered call teaches. "No data" is an answer too."""

from dataclasses import replace
from datetime import datetime, timedelta

from collector.model.batch import Batch, Curve
from collector.model.calls import Call, Purpose
from collector.model.coverage import Coverage, Direction, Doubt, Memory, Point, State
from collector.model.spans import NOTHING, Spans
from collector.model.time import DAY, FOREVER, HOUR, floor
from collector.planning import enrolment, mandates, rereads, sizes
from collector.planning.situation import Situation

_SILENT_AFTER = 2 * HOUR
_DEAD_AFTER = 15


def after_answer(s: Situation, call: Call, batch: Batch) -> Coverage:
    """The coverage once the batch is stored. `s.now` is when the call left."""
    heard: dict[str, list[Curve]] = {}
    for curve in batch.curves.values():
        if curve.series.resolution == s.policy.step:
            heard.setdefault(curve.series.point, []).append(curve)

    points = dict(s.coverage.points)
    if not call.points:
        points |= {code: enrolment.new_point(s, code) for code in heard if code not in points}
    for code in call.points or list(points):
        if code in points:
            point = points[code]
            if call.points or code in heard:
                point = _welcomed(point, call, heard.get(code, []))
            if not point.has_left or call.points:
                point = _read(s, point, call, heard.get(code, []))
                is_absent = heard and not call.points and code not in heard
                points[code] = _labelled(_unless_gone(point, call) if is_absent else point)

    memory = _recovered(s, call)
    if not call.points and call.purpose in (Purpose.LIVE, Purpose.PROBE):
        memory = replace(memory, surveyed_at=s.now)
    return replace(s.coverage, points=points, memory=memory, last_success=s.now)


def after_comparison(s: Situation, call: Call, direction: Direction) -> Coverage:
    """A comparison stores nothing, so it covers nothing."""
    memory = replace(_recovered(s, call), direction=direction, compared_at=s.now)
    return replace(s.coverage, memory=memory, last_success=s.now)


def _recovered(s: Situation, call: Call) -> Memory:
    memory, answered = s.coverage.memory, set(call.points)
    suspects = (
        replace(lot, points=tuple(code for code in lot.points if code not in answered))
        if lot.live or call.purpose is not Purpose.LIVE
        else lot
        for lot in memory.suspects
    )
    return replace(
        memory,
        learned=sizes.after_success(s),
        failures=0,
        failed_at=None,
        problem=None,
        token_refused=False,
        unauthorized=False,
        suspects=tuple(lot for lot in suspects if lot.points),
        setbacks=tuple(
            b for b in memory.setbacks if not call.window.start <= b.window.start < call.window.end
        ),
    )


def _welcomed(point: Point, call: Call, curves: list[Curve]) -> Point:
    """A point that is answered for again is neither refused nor gone."""
    if point.is_refused and point.refused.overlaps(*call.window):
        # Whatever else was refused may be allowed now too.
        point = replace(point, refused=NOTHING)
    is_back = not call.points and any(max(c.readings, default=0) >= point.until for c in curves)
    return replace(point, until=FOREVER) if is_back else point


def _read(s: Situation, before: Point, call: Call, curves: list[Curve]) -> Point:
    window, step = call.window, s.policy.step
    settled, heard_until, valued_until = (
        dict(before.settled),
        before.heard_until,
        before.valued_until,
    )
    for curve in curves:
        if curve.readings:
            product = curve.series.product
            settled[product] = settled.get(product, NOTHING) | curve.settled
            heard_until = max(heard_until, curve.held.end)
            valued_until = max(valued_until, curve.valued.end if curve.valued else 0)
    asked = before.asked | Spans.of(window.start, min(window.end, s.mature))
    if asked:
        # Settled steps need no asking, and counting them in keeps this set in few pieces.
        asked |= before.complete.within(asked.start, asked.end) if len(asked.edges) > 2 else NOTHING
    reviewed = before.reviewed
    if window.start <= rereads.review_start(s, before) < window.end:
        reviewed = max(reviewed, min(window.end, floor(s.present - rereads.REVIEW_AGE, step)))
    point = replace(
        before,
        settled=settled,
        heard_until=heard_until,
        valued_until=valued_until,
        asked=asked,
        wanted=before.wanted - Spans.of(*window),
        reviewed=reviewed,
        live_at=_live_at(s, before, call, valued_until),
    )
    if point.doubts or point.doubtful.overlaps(s.recent, FOREVER):
        point = replace(point, doubts=_doubts(s, before, point, call))
    return mandates.without_stale_disputes(s, point)


def _live_at(s: Situation, point: Point, call: Call, valued_until: int) -> datetime | None:
    if call.purpose is not Purpose.LIVE:
        # A backfill that reached the newest mature steps did a live read's work.
        reached = call.purpose is Purpose.BACKFILL and call.window.end >= s.mature - 5
        return (
            s.now
            if reached and point.live_at and call.window.start in point.unread
            else point.live_at
        )
    # A first read looks well behind. If it came back full, a second fetches the newest steps.
    period = s.live_period(catching_up=True)
    resumed = s.has_passed(point.live_at, 2 * period + timedelta(minutes=10))
    was_full = call.window.end <= valued_until and call.window.end < s.present
    return s.now - period if resumed and was_full and s.passes <= 5 else s.now


def _doubts(s: Situation, before: Point, point: Point, call: Call) -> dict[int, Doubt]:
    was_dead = before.doubtful.within(before.valued_until, FOREVER).minutes >= _DEAD_AFTER
    is_back = was_dead and point.valued_until > before.doubtful.end
    doubts = {}
    for slot in rereads.slots(point.doubtful.within(s.recent, FOREVER), s.slot):
        known = None if is_back else before.doubts.get(slot)
        if call.window.start < slot + s.slot and slot < call.window.end:
            if known is None:
                known = Doubt(s.now, 0)
            elif call.purpose is Purpose.RECHECK:
                known = Doubt(s.now, known.rechecks + 1)
        # With no entry a slot is due at once: so a meter that comes back has its hole read.
        if known:
            doubts[slot] = known
    return doubts


def _unless_gone(point: Point, call: Call) -> Point:
    """A dead meter may be left out of replies too, so only a long absence means that it left."""
    absent = point.asked.within(point.heard_until, FOREVER).minutes
    is_recent = call.window.start >= point.heard_until
    return enrolment.left(point) if is_recent and (absent >= DAY or point.is_refused) else point


def _labelled(point: Point) -> Point:
    state = state_of(point)
    return point if state is point.state else replace(point, state=state)


def state_of(point: Point) -> State:
    if point.has_left:
        return State.LEFT
    if point.is_refused:
        return State.REFUSED
    silence = point.doubtful.within(point.valued_until, FOREVER).minutes
    return State.SILENT if silence >= _SILENT_AFTER else State.ACTIVE
