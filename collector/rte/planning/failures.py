"""What a failed call teaches. An error code only shortens the search for the cause."""

from dataclasses import replace
from datetime import timedelta

from collector.model.calls import Call, CallFailure, Fault, Outcome
from collector.model.time import HOUR
from collector.rte.planning import mandates, obstacles, retries, strikes
from collector.rte.planning.coverage import Coverage
from collector.rte.planning.memory import FULL_PACE, Trouble
from collector.rte.planning.needs import PROBES, Reason
from collector.rte.planning.policy import MARGIN, SOAP_REACH
from collector.rte.planning.situation import BLOCK, Situation

NO_DATA = CallFailure(
    Fault.UNAVAILABLE, "no_data", "the reply lacks values that are known to exist"
)
TOO_MUCH = (Fault.TOO_MANY_POINTS, Fault.TOO_MANY_VALUES, Fault.TOO_LONG)

_LONGEST_BACK_OFF = 5
_UNSUBSCRIBED_BACK_OFF = 10
_WIDEST_MARGIN = SOAP_REACH // 2
_REFUSALS = (Fault.POINT_REFUSED, Fault.PERIOD_REFUSED)
_NOT_ABOUT_THE_CALL = (Fault.TOKEN_EXPIRED, Fault.BAD_CREDENTIALS)


def after_failure(s: Situation, call: Call, failure: CallFailure) -> Coverage:
    # The last wait is over, whether or not this failure calls for another.
    trouble = s.memory.trouble and s.memory.trouble._replace(wait=0)
    s = s.remembering(last_error=str(failure), trouble=trouble)
    if failure.fault in _REFUSALS and trouble and not trouble.error.startswith(failure.code):
        # A provider that now refuses a point is up again.
        s = s.remembering(trouble=None, mandate_failed_at=mandates.still_put_off(s))
    if failure.fault is Fault.THROTTLED and not failure.wait:
        s = _counted(s.remembering(pace=s.memory.pace.after_failure(pace(s))), failure)
    elif culprits := _culprits(s, call, failure):
        s = mandates.after_refusal(s, call, failure, culprits)
        s = strikes.cleared(strikes.cleared(s, culprits, live=True), culprits, live=False)
        s = obstacles.after_refusal(s, call, culprits)
    elif failure.fault is Fault.NOT_SUBSCRIBED and failure.was_sent and not failure.wait:
        s = _after_denial(s, call, failure)
    elif not failure.was_sent or failure.wait or failure.fault in _NOT_ABOUT_THE_CALL:
        s = _counted(s, failure, is_outage=True)
    elif failure.fault is Fault.MISSPELLED:
        s = s.remembering(other_spelling=not s.memory.other_spelling)
        s = _counted(s, failure, is_outage=True)
    elif wiser := lesson(s, call, failure.fault):
        s = wiser
    else:
        s = _find_cause(s, call, failure)
    if call.reason is Reason.MANDATE and (trouble or mandates.have_failed(s, call.points)):
        s = mandates.put_off(s, call.points)
    if call.reason is Reason.SURVEY and failure.was_sent:
        s = s.remembering(whole_called_at=s.instant)
    return s.remembering(called_at=s.instant).coverage


def pace(s: Situation) -> int:
    """That of the call which has just been made. The gate adds a little to every interval."""
    gap = abs(s.instant - s.memory.called_at) / s.interval
    return FULL_PACE if gap < 1.2 else int(FULL_PACE / gap)


def _culprits(s: Situation, call: Call, failure: CallFailure) -> list[str]:
    """The points that a refusal is known to be about."""
    is_refusal = failure.fault in _REFUSALS
    if is_refusal and (named := sorted(set(failure.points) & set(call.points))):
        return named
    if is_refusal and call.reason is Reason.RETRY:
        # Any other point is there only as a witness.
        call = replace(call, points=call.points[:1])
    trouble = s.memory.trouble
    if len(call.points) != 1 or call.reason is Reason.CONTROL or (trouble and trouble.is_outage):
        return list(call.points) if is_refusal and call.reason is Reason.MANDATE else []
    # "Entitled to nothing" is about the point, if that is in doubt, or the last call was served.
    [code] = call.points
    is_doubted = code in s.memory.live_suspects | s.memory.past_suspects
    is_doubted = is_doubted or call.reason in (Reason.MANDATE, Reason.RETRY)
    is_doubted = is_doubted or mandates.was_refused_lately(s, code)
    if (success := s.coverage.last_success) and len(s.points) > 1:
        is_doubted = is_doubted or success.timestamp() / 60 == s.memory.called_at
    is_not_entitled = failure.fault is Fault.NOT_SUBSCRIBED and failure.status != 403
    return [code] if is_refusal or (is_not_entitled and is_doubted and failure.was_sent) else []


def lesson(s: Situation, call: Call, fault: Fault) -> Situation | None:
    """What the code says to change. None if it says nothing that can be acted on."""
    memory, (start, end) = s.memory, call.window
    if fault is Fault.TOO_OLD and start < s.present - _WIDEST_MARGIN:
        # The Date header says how far our clock is behind. Without it, the margin doubles.
        margin = round(memory.clock_skew / 60) + MARGIN
        margin = min(margin if margin > s.margin else 2 * s.margin, _WIDEST_MARGIN)
        return s.remembering(margin=(margin, s.instant))
    # Read to the letter, the guide forbids any window that ended over half an hour ago.
    if fault is Fault.NOT_RECENT and end <= s.instant - 29:
        return None if s.only_live_windows else s.remembering(old_window_refused_at=s.instant)
    if call.reason is Reason.SURVEY:
        return None
    points, minutes = len(call.points) or len(s.points), call.window.minutes
    if fault in (Fault.TOO_LONG, Fault.NOT_RECENT) and minutes > s.policy.step:
        return s.remembering(span=memory.span.after_refusal(minutes))
    if fault is Fault.TOO_MANY_POINTS and points > 1:
        return s.remembering(points=memory.points.after_refusal(points))
    if fault is Fault.TOO_MANY_VALUES and points * minutes > s.policy.step:
        return s.remembering(volume=memory.volume.after_refusal(points * minutes))
    return None


def _after_denial(s: Situation, call: Call, failure: CallFailure) -> Situation:
    """A 403 is taken for a lost subscription, until other calls show that it is about this one."""
    if s.memory.trouble and s.memory.trouble.is_outage:
        return _counted(obstacles.put_off(s, call), failure, is_outage=True)
    if call.reason is Reason.RETRY or strikes.has_suspect(s, call):
        return _find_cause(s, call, failure)
    if call.reason not in PROBES or call.reason is Reason.MANDATE:
        s = strikes.after_failure(s, call, str(failure), blames_a_point=False, is_empty=False)
    return _counted(s, failure, is_outage=True)


def _find_cause(s: Situation, call: Call, failure: CallFailure) -> Situation:
    trouble, error = s.memory.trouble, str(failure)
    if trouble and trouble.is_outage and trouble.failures > strikes.control_after(s):
        return _counted(obstacles.put_off(s, call), failure, is_outage=True)
    is_chance = (trouble.failures if trouble else 0) < s.put_down_to_chance
    # Other calls may be answered in between, and a suspect would then be excused for ever.
    is_chance = is_chance and not strikes.has_suspect(s, call)
    if not call.points and (call.reason is Reason.SURVEY or not is_chance):
        s = s.remembering(whole_failures=s.memory.whole_failures + 1)
    if call.reason is Reason.CONTROL:
        # The first control may have picked a bad point.
        if trouble and trouble.failures > strikes.control_after(s):
            return _counted(strikes.withdrawn(s, trouble.since), failure, is_outage=True)
    elif call.reason is Reason.RETRY:
        s = obstacles.after_failure(s, call, error)
        if (minutes := call.window.minutes) > max(2 * BLOCK, s.memory.volume.proven):
            s = s.remembering(volume=s.memory.volume.after_failure(minutes))
        if s.points and retries.most_trusted(s, s.newest_step):
            # It was likely to fail, and says nothing of the provider.
            return s
    elif call.reason is Reason.MANDATE and call.window == s.newest_step:
        if call.points[1:]:
            s = strikes.after_failure(s, call, error, blames_a_point=True, is_empty=False)
    elif call.reason is not Reason.SURVEY:
        blames = failure.fault in _REFUSALS
        if blames or not is_chance or call.window.minutes > 2 * BLOCK:
            is_empty = failure is NO_DATA
            after = strikes.after_failure(s, call, error, blames_a_point=blames, is_empty=is_empty)
        else:
            after = s
        # One cause may fail many calls, so only the first of a run counts, and a little more.
        if not (trouble or strikes.has_suspect(s, call)):
            after = after.remembering(answered_share=max(0.6, 0.987 * s.memory.answered_share))
        s = after
    return _counted(s, failure, is_outage=not s.points)


def _counted(s: Situation, failure: CallFailure, *, is_outage: bool = False) -> Situation:
    """With one more failure in the run. In an outage, calls wait 1, 2, 4 and then 5 intervals."""
    before, fault = s.memory.trouble, failure.fault
    if before and s.policy.repairs and s.has_passed(s.memory.called_at, before.wait + HOUR):
        # It has been on standby since, so this is another run.
        before = None
    failures = before.failures + 1 if before else 1
    is_unauthorized = fault.outcome is Outcome.UNAUTHORIZED
    if fault is Fault.TOKEN_EXPIRED:
        # One may be a token that lapsed early.
        is_unauthorized = bool(before and before.is_token_refused)
    elif fault is Fault.NOT_SUBSCRIBED and failure.was_sent and s.coverage.last_success:
        is_unauthorized = failures > 1
    intervals = min(2 ** min(failures - 1, 8), _LONGEST_BACK_OFF) if is_outage else 0
    if fault is Fault.NOT_SUBSCRIBED and is_unauthorized:
        intervals = _UNSUBSCRIBED_BACK_OFF
    wait = max(intervals * s.interval, (failure.wait or timedelta(0)) / timedelta(minutes=1))
    since = min(before.since, s.instant) if before else s.instant
    is_token_refused = fault is Fault.TOKEN_EXPIRED
    return s.remembering(
        trouble=Trouble(
            failures, since, str(failure), is_outage, wait, is_token_refused, is_unauthorized
        )
    )
