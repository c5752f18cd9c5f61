"""The reaction to a call that failed. An error code only shortens the search for the cause."""

from dataclasses import replace
from datetime import timedelta

from collector.model.calls import Call, CallFailure, Fault, Outcome, Purpose
from collector.model.time import FOREVER, Window, to_minute
from collector.rte.planning import live, mandates, obstacles, search, sizes
from collector.rte.planning.coverage import Coverage
from collector.rte.planning.memory import Obstacle
from collector.rte.planning.policy import MARGIN, SOAP_REACH
from collector.rte.planning.situation import Situation

_LONGEST_BACK_OFF = 5
_UNSUBSCRIBED_BACK_OFF = 10
_WIDEST_MARGIN = SOAP_REACH // 2


def after_refusal(s: Situation, call: Call, refusal: CallFailure) -> Coverage:
    is_told_to_wait = refusal.fault is Fault.UNAVAILABLE and refusal.wait
    if refusal.was_sent and refusal.fault is not Fault.THROTTLED and not is_told_to_wait:
        s = _find_cause(s, call, refusal)
    else:
        s = _back_off(s, refusal)
    return s.remembering(called_at=s.now).coverage


def _find_cause(s: Situation, call: Call, refusal: CallFailure) -> Situation:
    error = str(refusal)
    if _blames_a_point(s, call, refusal):
        return _blame(s, call, refusal)
    if refusal.fault is Fault.MISSPELLED and not _is_contradicted(s, 1, 0):
        # If both spellings fail, this must not go unnoticed, nor use up every slot.
        return _back_off(s.learning(other_spelling=not s.learned.other_spelling), refusal)
    if (wiser := sizes.after_failure(s, call) or _lesson(s, call, refusal.fault)) is not s:
        return wiser.remembering(search=None)
    if s.is_survey(call):
        if refusal.fault in sizes.TOO_MUCH:
            text = (
                f"{refusal.text}. Even one step of the whole perimeter is too much: list `points`"
            )
            refusal = replace(refusal, text=text)
        return _back_off(live.surveyed(s, call, str(refusal)), refusal)
    if call != search.next_call(s):
        if not s.memory.failures and (aside := obstacles.after_failure(s, call, error)):
            return aside
        if waiting := search.after_retry_in_outage(s, call, error):
            return waiting if s.search and s.search.parts else _back_off(waiting, refusal)
    if between := search.after_other_failure(s, call):
        return between
    after = search.after_failure(s, call, error)
    # A half of a failed call is expected to fail, so the next one need not wait.
    return _back_off(after, refusal, at_once=bool(after.search and after.search.parts))


def _is_contradicted(s: Situation, points: int, minutes: int) -> bool:
    """Whether a call at least this large has just been answered."""
    shape = s.memory.answered_shape
    return (
        s.was_answered_lately and shape is not None and shape[0] >= points and shape[1] >= minutes
    )


def _lesson(s: Situation, call: Call, fault: Fault) -> Situation:
    """What the code says to change. The same situation if it says nothing that we can believe."""
    if fault is Fault.TOO_OLD and call.window.start < s.present - _WIDEST_MARGIN:
        # The Date header says how far our clock is behind. Without it, the margin doubles.
        skew = round(s.memory.clock_skew / 60)
        margin = skew + MARGIN if skew + MARGIN > s.margin else 2 * s.margin
        return s.learning(margin=min(margin, _WIDEST_MARGIN), margin_at=s.now)
    if fault is Fault.NOT_RECENT:
        # Read to the letter, the guide forbids any window that ended over half an hour ago.
        if call.window.end <= to_minute(s.now) - 29:
            return s if s.is_shallow else s.learning(shallow_at=s.now)
        fault = Fault.TOO_LONG
    is_searching = call == search.next_call(s)
    is_doubted = is_searching or _is_contradicted(s, len(call.points), call.window.minutes)
    if fault in sizes.TOO_MUCH and not (is_doubted and call.points):
        return sizes.shrunk(s, call, fault)
    return s


def _blames_a_point(s: Situation, call: Call, refusal: CallFailure) -> bool:
    if refusal.fault in (Fault.POINT_REFUSED, Fault.PERIOD_REFUSED):
        return bool(call.points)
    # "Entitled to nothing" is about the point, if it was asked for alone and others are served.
    is_not_entitled = refusal.fault is Fault.NOT_SUBSCRIBED and refusal.status != 403
    if not is_not_entitled or len(call.points) > 1 or s.memory.failures:
        return False
    point = s.coverage.points.get("".join(call.points))
    is_half = s.search is not None and call in (*s.search.parts, s.search.failed)
    return point is not None and s.was_answered_lately and bool(point.barred or is_half)


def _blame(s: Situation, call: Call, refusal: CallFailure) -> Situation:
    """Mark the points at fault. If they are not named, search for them."""
    names_culprits, error = s.policy.limits.names_culprits, str(refusal)
    culprits = call.points if len(call.points) == 1 else set(refusal.points) & set(call.points)
    points = dict(s.coverage.points)
    for code in points.keys() & culprits:
        point = points[code]
        # SOAP may give the same code for a bad period, so an old window is no proof.
        is_sure = call.purpose is Purpose.LIVE or point.is_refused or names_culprits
        outright = refusal.fault is not Fault.PERIOD_REFUSED and is_sure
        points[code] = mandates.after_refusal(s, point, call.window, outright=outright).labelled()
        s = s.remembering(obstacles=tuple(o for o in s.memory.obstacles if o.point != code))
        if not (names_culprits or outright):
            # It took a search to find, so it goes alone until it has been answered for.
            s = obstacles.added(
                s, Obstacle(code, Window(0, FOREVER), error, s.now, call.window, failures=0)
            )
    if len(call.points) == 1 or not culprits:
        s = search.after_point_refused(s, call, error)
    elif call == search.next_call(s):
        s = s.remembering(search=None)
    return replace(s, coverage=replace(s.coverage, points=points)).remembering(last_refusal=error)


def _back_off(s: Situation, refusal: CallFailure, *, at_once: bool = False) -> Situation:
    fault, failures = refusal.fault, s.memory.failures + 1
    # One 401 may be a token that lapsed early, and one refusal among answers a point's doing.
    is_unauthorized = fault.outcome is Outcome.UNAUTHORIZED
    if fault is Fault.TOKEN_EXPIRED:
        is_unauthorized = s.memory.token_refused and not at_once
    elif fault is Fault.NOT_SUBSCRIBED and refusal.was_sent:
        is_unauthorized = not (at_once or (s.was_answered_lately and failures < 4))
    intervals = min(2 ** min(failures - 1, 8), _LONGEST_BACK_OFF)
    if fault is Fault.NOT_SUBSCRIBED and is_unauthorized:
        intervals = _UNSUBSCRIBED_BACK_OFF
    elif at_once or (fault is Fault.THROTTLED and refusal.wait is None):
        intervals = 1
    return s.remembering(
        failures=failures,
        failed_at=s.now,
        back_off=max(intervals * s.policy.interval, refusal.wait or timedelta(0)),
        problem=str(refusal),
        token_refused=fault is Fault.TOKEN_EXPIRED,
        unauthorized=is_unauthorized,
    )
