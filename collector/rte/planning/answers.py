"""What an answered call teaches. "No data" is an answer too."""

from collections import defaultdict
from dataclasses import replace

from collector.model.batch import Batch, Curve
from collector.model.calls import Call, Purpose
from collector.model.spans import NOTHING, Spans
from collector.model.time import DAY, FOREVER, HOUR
from collector.rte.planning import (
    enrolment,
    frontier,
    live,
    mandates,
    obstacles,
    rereads,
    search,
    sizes,
)
from collector.rte.planning.coverage import Coverage, Point
from collector.rte.planning.memory import NO_DATA, Direction
from collector.rte.planning.policy import SOAP_REACH
from collector.rte.planning.situation import Situation


def after_answer(s: Situation, call: Call, batch: Batch) -> Coverage:
    """The coverage once the batch is stored. `s.now` is when the call was planned."""
    heard: dict[str, list[Curve]] = defaultdict(list)
    for curve in batch:
        if curve.series.resolution == s.policy.step:
            heard[curve.series.point].append(curve)

    answered = _answered(s, call, batch)
    s = frontier.observe(s, call, batch)
    points = dict(s.coverage.points)
    if call.points:
        for code in points.keys() & call.points:
            point = mandates.after_answer(s, points[code], call.window)
            points[code] = _read(s, point, call, heard)
    else:
        points |= {c: enrolment.new_point(s, c, call.window) for c in heard if c not in points}
        points = {code: _in_perimeter(s, point, call, heard) for code, point in points.items()}
        is_held = any(point.complete.overlaps(*call.window) for point in s.points)
        error = NO_DATA if s.is_survey(call) and is_held else s.memory.survey_error
        answered = live.surveyed(answered, call, None if heard else error)
    answered = answered.remembering(
        frontier=s.frontier, live_reads=live.reads_after(s, call, points)
    )
    return replace(answered.coverage, points=points)


def after_comparison(s: Situation, call: Call, batch: Batch, direction: Direction) -> Coverage:
    """A comparison stores nothing, so it covers nothing."""
    return _answered(s, call, batch).remembering(direction=direction, compared_at=s.now).coverage


def _answered(s: Situation, call: Call, batch: Batch) -> Situation:
    """An answer ends a run of failures. It is a success unless values were due and none came."""
    has_values = any(curve.valued for curve in batch)
    if has_values or (call.window.start >= s.mature and not s.frontier.is_lost):
        s = replace(s, coverage=replace(s.coverage, last_success=s.now))
    if has_values and call.purpose is not Purpose.PROBE:
        s = s.remembering(answered_shape=(len(call.points), call.window.minutes))
    s = search.after_answer(s, call, has_values=has_values)
    s = obstacles.after_answer(sizes.after_answer(s, call), call, has_values=has_values)
    return s.recovered().remembering(called_at=s.now)


def _in_perimeter(s: Situation, point: Point, call: Call, heard: dict[str, list[Curve]]) -> Point:
    """A point, after a reply that holds whichever points the perimeter has today."""
    curves = heard.get(point.code, [])
    if point.has_left:
        if all(curve.held.end <= point.until for curve in curves):
            # A repair may bring later values, and a hole among those is a gap like any other.
            is_repaired = s.policy.has_repairer and point.valued_until > point.until
            return replace(point, until=point.valued_until) if is_repaired else point
        point = replace(point, until=FOREVER)
    if curves:
        return _read(s, mandates.readmitted(s, point), call, heard)
    point = _read(s, point, call, heard)
    # A dead or late meter may be left out of replies too, so it is sought until its last chance.
    absent = (point.asked | point.refused).within(point.heard_until, s.mature)
    is_sought = point.heard_until > s.present - SOAP_REACH + HOUR and not point.is_refused
    is_telling = heard and call.window.start >= point.heard_until
    is_gone = absent.minutes >= DAY and is_telling and not is_sought
    return enrolment.left(point) if is_gone else point


def _read(s: Situation, before: Point, call: Call, heard: dict[str, list[Curve]]) -> Point:
    settled, curves = dict(before.settled), heard.get(before.code, [])
    for curve in curves:
        settled[curve.series.product] = settled.get(curve.series.product, NOTHING) | curve.settled
    point = replace(
        before,
        settled=settled,
        heard_until=max((before.heard_until, *(curve.held.end for curve in curves))),
        valued_until=max((before.valued_until, *(c.valued.end for c in curves if c.valued))),
        backfill_pending=(before.backfill_pending - Spans.of(*call.window)).within(
            s.oldest, FOREVER
        ),
        reviewed=rereads.reviewed_after(s, before, call, is_empty=not heard),
    )
    point = rereads.after_answer(s, before, _with_asked(s, point, call), call)
    return mandates.without_stale_disputes(s, point).labelled()


def _with_asked(s: Situation, point: Point, call: Call) -> Point:
    # Cutting at `mature` also takes back what a clock that ran ahead has claimed.
    asked = (point.asked | Spans.of(*call.window)).within(0, s.mature)
    if len(asked.edges) > 2:
        # Settled steps need no asking, and counting them in keeps this set in few pieces.
        asked |= point.complete.within(asked.start, asked.end)
    # For the same reason, the point's row is rewritten only hourly while all is settled.
    is_same = asked and point.asked and asked.start == point.asked.start
    if (
        is_same
        and 0 <= asked.end - point.asked.end < HOUR
        and not asked - point.asked - point.complete
    ):
        return point
    return replace(point, asked=asked)
