"""What an answered call teaches. "No data" is an answer too."""

from dataclasses import replace

from collector.model.batch import Batch, Curve
from collector.model.calls import Call, Purpose
from collector.model.spans import NOTHING, Spans
from collector.model.status import PointState
from collector.model.time import DAY, FOREVER, HOUR
from collector.rte.planning import enrolment, live, mandates, rereads, sizes
from collector.rte.planning.coverage import Coverage, Direction, Memory, Point, Suspects
from collector.rte.planning.situation import Situation

_SILENT_AFTER = 2 * HOUR
_DEAD_AFTER = 15


def after_answer(s: Situation, call: Call, batch: Batch) -> Coverage:
    """The coverage once the batch is stored. `s.now` is when the call was planned."""
    heard: dict[str, list[Curve]] = {}
    for curve in batch:
        if curve.series.resolution == s.policy.step:
            heard.setdefault(curve.series.point, []).append(curve)

    points, memory = dict(s.coverage.points), _recovered(s, call)
    if call.points:
        for code in points.keys() & call.points:
            point = mandates.after_answer(s, points[code], call.window)
            points[code] = _read(s, point, call, heard.get(code, []))
    else:
        points |= {code: enrolment.new_point(s, code) for code in heard if code not in points}
        points = {code: _in_perimeter(s, point, call, heard) for code, point in points.items()}
        if call.purpose in (Purpose.LIVE, Purpose.PROBE):
            memory = replace(memory, surveyed_at=s.now)
    return replace(s.coverage, points=points, memory=memory, last_success=s.now)


def after_comparison(s: Situation, call: Call, direction: Direction) -> Coverage:
    """A comparison stores nothing, so it covers nothing."""
    memory = replace(_recovered(s, call), direction=direction, compared_at=s.now)
    return replace(s.coverage, memory=memory, last_success=s.now)


def _recovered(s: Situation, call: Call) -> Memory:
    memory, answered = s.coverage.memory, set(call.points)
    if call.purpose is Purpose.LIVE:
        # A live answer says nothing of an old window.
        answered -= {code for lot in memory.suspects if not lot.live for code in lot.points}
    return replace(
        memory,
        learned=sizes.after_success(s),
        failures=0,
        failed_at=None,
        problem=None,
        token_refused=False,
        unauthorized=False,
        suspects=without_suspicion(memory.suspects, answered),
        setbacks=tuple(b for b in memory.setbacks if b.window.start not in range(*call.window)),
    )


def without_suspicion(lots: tuple[Suspects, ...], codes: set[str]) -> tuple[Suspects, ...]:
    left = (replace(lot, points=tuple(c for c in lot.points if c not in codes)) for lot in lots)
    return tuple(lot for lot in left if lot.points)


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
        return _read(s, mandates.readmitted(s, point), call, curves)
    point = _read(s, point, call, [])
    # A dead meter may be left out of replies too, so only a long absence means that it left.
    absent = (point.asked | point.refused).within(point.heard_until, s.mature)
    is_gone = absent.minutes >= DAY
    is_telling = heard and call.window.start >= point.heard_until
    return enrolment.left(point) if is_gone and is_telling else point


def _read(s: Situation, before: Point, call: Call, curves: list[Curve]) -> Point:
    settled = dict(before.settled)
    for curve in curves:
        settled[curve.series.product] = settled.get(curve.series.product, NOTHING) | curve.settled
    valued_until = max((before.valued_until, *(c.valued.end for c in curves if c.valued)))
    point = replace(
        before,
        settled=settled,
        heard_until=max((before.heard_until, *(curve.held.end for curve in curves))),
        valued_until=valued_until,
        asked=_asked(s, before, call),
        wanted=(before.wanted - Spans.of(*call.window)).within(s.oldest, FOREVER),
        reviewed=rereads.reviewed_after(s, before, call),
        live_at=live.read_at(s, before, call, valued_until),
    )
    if point.doubts or point.doubtful.overlaps(s.recent, FOREVER):
        point = _with_doubts(s, point, call, silence=_silence(before))
    return labelled(mandates.without_stale_disputes(s, point))


def _asked(s: Situation, point: Point, call: Call) -> Spans:
    # Cutting at `mature` also takes back what a clock that ran ahead has claimed.
    asked = (point.asked | Spans.of(*call.window)).within(0, s.mature)
    # Settled steps need no asking, and counting them in keeps this set in few pieces.
    return asked | point.complete.within(asked.start, asked.end) if len(asked.edges) > 2 else asked


def _with_doubts(s: Situation, point: Point, call: Call, silence: Spans) -> Point:
    is_back = silence.minutes >= _DEAD_AFTER and point.valued_until > silence.start
    if is_back and s.policy.limits.reach is None:
        # Long windows read its hole afresh. On SOAP, the guard would put that before live values.
        point = replace(point, asked=point.asked - silence)
    doubts = rereads.doubts_after(s, point, call, is_back=is_back)
    return point if doubts == point.doubts else replace(point, doubts=doubts)


def _silence(point: Point) -> Spans:
    """The steps since its last value that should have had one."""
    return point.doubtful.within(point.valued_until, FOREVER)


def labelled(point: Point) -> Point:
    if point.has_left:
        state = PointState.LEFT
    elif point.is_refused:
        state = PointState.REFUSED
    else:
        state = PointState.SILENT if _silence(point).minutes >= _SILENT_AFTER else PointState.ACTIVE
    return point if state is point.state else replace(point, state=state)
