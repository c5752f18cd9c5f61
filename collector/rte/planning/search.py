"""One search for whatever makes a call fail: a point, a window, or its size.

A witness asks for the failed window of one good point. If that fails too, a control asks for one
step that is known to be there, which tells a bad window from an outage. The failed call is then
made once more, and split in halves until the cause is found. docs/collection.md has an example.
"""

from dataclasses import replace

from collector.model.calls import Call, Purpose
from collector.model.time import FOREVER, Window, floor
from collector.rte.planning import obstacles, sizes
from collector.rte.planning.memory import NO_DATA, ROUND, Obstacle, Search, Stage
from collector.rte.planning.situation import Situation

_OUTAGE_AFTER = 10
"""Failures in a row. Splitting a hundred points down to one takes fewer."""


def next_call(s: Situation) -> Call | None:
    if not (search := s.search) or search.stage is Stage.WATCH:
        return None
    if search.stage is Stage.SPLIT:
        return search.parts[0]
    failed = search.failed
    points = s.liveliest(failed.window)
    if search.symptom == "no data":
        points = [point for point in points if point.code in (failed.points or [point.code])]
        points = [point for point in points if point.complete.overlaps(*failed.window)] or points
    if search.stage is Stage.CONFIRM or (search.stage is Stage.WITNESS and not points):
        return failed
    if not points:
        return Call(Purpose.PROBE, s.newest_step, failed.points[:1])
    # Each attempt has another witness, in case the last one was itself at fault.
    turn = s.memory.failures // ROUND + (search.stage is not Stage.WITNESS) * len(points) // 2
    point = points[turn % len(points)]
    if search.stage is Stage.WITNESS or search.symptom == "no data":
        return Call(Purpose.PROBE, failed.window, (search.witness or point.code,))
    held = Window(point.valued_until - s.policy.step, point.valued_until)
    return Call(Purpose.PROBE, held if held.start >= s.horizon else s.newest_step, (point.code,))


def in_turn(s: Situation) -> Call | None:
    """While a call is being split, every other slot is left to work that can succeed."""
    had_last_slot = s.search and s.search.stage is Stage.SPLIT and s.search.at == s.memory.called_at
    return None if had_last_slot else next_call(s)


def after_other_failure(s: Situation, call: Call) -> Situation | None:
    """Handle a failure of other work while a call is being split. None if no split is under way.

    It does not count towards an outage. A live group that fails joins the split, as it would
    otherwise be asked for again in every slot that the split leaves free.
    """
    if not (search := s.search) or not search.parts or call == search.parts[0]:
        return None
    suspects = {point.code for point in s.points if call.window.start in point.aside}
    is_new = call.purpose is Purpose.LIVE and call.points and suspects.isdisjoint(call.points)
    if is_new and search.symptom != "no data" and not search.witness:
        return s.remembering(search=replace(search, parts=(*search.parts, call)))
    return s


def after_failure(s: Situation, call: Call, error: str) -> Situation:
    """`s.memory.failures` does not count this one yet."""
    search, failures = s.search, s.memory.failures + 1
    if search and call == next_call(s):
        # A failure of another kind says nothing about the one that is being traced.
        is_outage = search.stage is Stage.SPLIT and failures >= _OUTAGE_AFTER
        if is_outage or search.symptom != "failure":
            return s.remembering(search=None)
        return _failed(s, replace(search, error=error), call)
    if search and search.stage is not Stage.WATCH:
        return s
    if search and not (s.memory.failures or _is_same_work(search.failed, call)):
        return s
    # In a long outage most calls are ordinary ones, so that the first to succeed is not wasted.
    is_due = s.was_answered_lately or failures == 1 or failures % ROUND == 2
    stage = Stage.WITNESS if search and is_due else Stage.WATCH
    return s.remembering(search=Search(call, "failure", error, s.now, stage))


def after_retry_in_outage(s: Situation, call: Call, error: str) -> Situation | None:
    """A retry that fails in a run of failures is put off, not counted. None if it is no retry."""
    if not (tried := obstacles.tried_by(s, call)):
        return None
    if tried.is_suspect and not (s.search and s.search.stage is not Stage.WATCH):
        s = s.remembering(search=Search(call, "failure", error, s.now, Stage.CHECK))
    return obstacles.put_off(s, tried)


def after_point_refused(s: Situation, call: Call, error: str) -> Situation:
    """The provider blames a point, so the search starts with the halves, or has found it."""
    search = s.search
    if search and search.stage is Stage.CONTROL and call == next_call(s):
        # A provider that refuses one point is up, which is all that the control asks.
        return _passed(s, search, call)
    rest = search.parts[1:] if search and search.parts[:1] == (call,) else ()
    if not rest and len(call.points) == 1 and search and search.stage is Stage.SPLIT:
        return s.remembering(search=None) if search.parts == (call,) else s
    search = Search(call, "point refused", error, s.now, Stage.SPLIT, parts=rest, passed=None)
    return _split(s, search, call) if len(call.points) > 1 else _with(s, search)


def after_answer(s: Situation, call: Call, *, has_values: bool) -> Situation:
    search = s.search
    if search and call == next_call(s):
        has_failed = search.symptom == "no data" and not has_values
        return _failed(s, search, call) if has_failed else _passed(s, search, call)
    if search and search.stage is not Stage.WATCH:
        is_as_large = has_values and _is_as_large(call, search.failed)
        return s.remembering(search=replace(search, passed=None)) if is_as_large else s
    if not has_values and _should_have_values(s, call):
        search = Search(call, "no data", NO_DATA, s.now, Stage.WITNESS)
    elif search and _is_same_work(search.failed, call):
        search = None
    return s.remembering(search=search)


def _failed(s: Situation, search: Search, call: Call) -> Situation:
    if search.stage is Stage.CONTROL and search.symptom == "no data":
        return s.remembering(search=None, no_data_checked_at=s.now)
    if search.stage in (Stage.CONTROL, Stage.CHECK):
        return obstacles.after_outage(s).remembering(search=None)
    if search.stage is Stage.WITNESS and not search.witness:
        return _with(s, replace(search, stage=Stage.CONTROL))
    if not call.points:
        return sizes.shrunk(s, call, error=search.error).remembering(search=None)
    is_window = search.stage is Stage.WITNESS or (search.witness and search.stage is Stage.SPLIT)
    rest = search.parts[1:]
    if is_window and search.stage is Stage.SPLIT and call.window.minutes <= s.block // 2 + 5:
        return _set_aside(s, search, None, Window(call.window.start, search.failed.window.end))
    if is_window and call.window.minutes == s.policy.step:
        return _set_aside(s, search, None, call.window)
    if is_window or len(call.points) > 1:
        return _split(s, replace(search, parts=() if is_window else rest), call)
    # A size that was learned on the way may have been this point's doing.
    s = _set_aside(sizes.forgotten(s), replace(search, failed=call), call.points[0], None)
    return _with(s, replace(search, stage=Stage.SPLIT, parts=rest, passed=None))


def _passed(s: Situation, search: Search, call: Call) -> Situation:
    if search.stage is Stage.CONTROL and search.symptom == "failure" and call.points:
        return _with(s, replace(search, stage=Stage.WITNESS, witness=call.points[0]))
    if search.stage in (Stage.CONFIRM, Stage.CHECK) or (call.points, call.window) == (
        search.failed.points,
        search.failed.window,
    ):
        return s.remembering(search=None)
    if search.stage is not Stage.SPLIT:
        return _with(s, replace(search, stage=Stage.CONFIRM, witness=None))
    if search.passed == 1 and search.symptom == "failure":
        shrunk = sizes.shrunk(s, search.failed, by_span=bool(search.witness), error=search.error)
        return shrunk.remembering(search=None)
    passed = None if search.passed is None else search.passed + 1
    return _with(s, replace(search, parts=search.parts[1:], passed=passed))


def _split(s: Situation, search: Search, call: Call) -> Situation:
    (start, end), half = call.window, len(call.points) // 2
    if half:
        halves = [replace(call, points=part) for part in (call.points[:half], call.points[half:])]
    else:
        middle = start + floor(call.window.minutes // 2, s.policy.step)
        halves = [replace(call, window=Window(*part)) for part in ((start, middle), (middle, end))]
    parts = (*halves, *search.parts)
    return _with(s, replace(search, stage=Stage.SPLIT, failed=call, parts=parts, passed=0))


def _set_aside(s: Situation, search: Search, point: str | None, window: Window | None) -> Situation:
    is_empty = search.symptom == "no data"
    window = window or Window(0, FOREVER)
    obstacle = Obstacle(point, window, search.error, s.now, search.failed.window, 1, is_empty)
    return obstacles.added(s, obstacle).remembering(search=None)


def _with(s: Situation, search: Search) -> Situation:
    is_over = search.stage is Stage.SPLIT and not search.parts
    return s.remembering(search=None if is_over else replace(search, at=s.now))


def _is_as_large(one: Call, other: Call) -> bool:
    return len(one.points) >= len(other.points) and one.window.minutes >= other.window.minutes


def _is_same_work(one: Call, other: Call) -> bool:
    shares_points = not (one.points and other.points) or not set(one.points).isdisjoint(
        other.points
    )
    if Purpose.LIVE in (one.purpose, other.purpose):
        return shares_points and one.purpose is other.purpose
    return shares_points and max(one.window.start, other.window.start) < min(
        one.window.end, other.window.end
    )


def _should_have_values(s: Situation, call: Call) -> bool:
    """Whether "no data" may be one point's doing, while the others in the call have values."""
    points = [point for point in s.points if not call.points or point.code in call.points]
    if len(call.points) == 1 or s.is_survey(call) or not points or call.window.start + 5 > s.mature:
        return False
    checked_at, interval = s.memory.no_data_checked_at, s.policy.interval
    if any(point.complete.overlaps(*call.window) for point in points):
        return s.has_passed(checked_at, 10 * interval)
    # The frontier has a search of its own, and a re-read of a few doubtful steps is often empty.
    are_few = 2 * len(points) <= min(s.group, len(s.points))
    is_routine = call.purpose is Purpose.RECHECK and are_few
    is_routine = is_routine or (s.frontier.is_lost and s.newest > s.recent)
    return not is_routine and s.has_passed(checked_at, 30 * interval)
