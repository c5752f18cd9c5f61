"""The reaction to each way in which a call can bring nothing."""

from dataclasses import replace
from datetime import timedelta

from collector.model.calls import Call, Fault, Outcome, Purpose, Refusal
from collector.model.coverage import Coverage, Learned, Setback, Suspects
from collector.planning import mandates, sizes
from collector.planning.answers import state_of
from collector.planning.policy import MARGIN
from collector.planning.situation import Situation

_LONGEST_BACK_OFF = 5
_UNSUBSCRIBED_BACK_OFF = 10
_LONGEST_SETBACK = 30
_SETBACKS_KEPT = 50
_SIZES = (Fault.TOO_MANY_POINTS, Fault.TOO_MANY_VALUES, Fault.TOO_LONG)


def after_refusal(s: Situation, call: Call, refusal: Refusal) -> Coverage:
    """Learn from a refusal, or else back off."""
    memory = s.coverage.memory
    if refusal.fault in (Fault.POINT_REFUSED, Fault.PERIOD_REFUSED) and call.points:
        return _blame(s, call, refusal)
    learned = _lesson(s, call, refusal.fault)
    if learned is None:
        return _back_off(s, call, refusal)
    coverage = replace(s.coverage, memory=replace(memory, learned=learned))
    if refusal.fault is Fault.MISSPELLED:
        # If both spellings fail, this must not go unnoticed, nor use up every slot.
        return _back_off(replace(s, coverage=coverage), call, refusal)
    return coverage


def _lesson(s: Situation, call: Call, fault: Fault) -> Learned | None:
    learned = replace(s.learned, at=s.learned.at or s.now)
    if fault in _SIZES:
        return sizes.shrunk(s, call, fault)
    if fault is Fault.MISSPELLED:
        return replace(learned, other_spelling=not learned.other_spelling)
    if fault is Fault.TOO_OLD and call.window.start < s.mature - 120:
        margin = learned.margin or MARGIN
        skew = round(s.coverage.memory.clock_skew / 60)
        return replace(learned, margin=max(margin + max(MARGIN, margin // 2), skew + MARGIN))
    if fault is Fault.NOT_RECENT:
        # Read to the letter, the guide forbids any window that ended over half an hour ago.
        if call.window.end <= s.present - 29 and not s.is_shallow:
            return replace(learned, shallow_at=s.now)
        return sizes.shrunk(s, call, Fault.TOO_LONG)
    return None


def _blame(s: Situation, call: Call, refusal: Refusal) -> Coverage:
    """Mark the points at fault. If they are not named, ask for each half apart."""
    live = call.purpose is Purpose.LIVE
    memory, points = s.coverage.memory, dict(s.coverage.points)
    culprits = call.points if len(call.points) == 1 else set(refusal.points) & set(call.points)
    if not culprits:
        lots = [
            replace(lot, points=tuple(sorted(set(lot.points) - set(call.points))))
            for lot in memory.suspects
        ]
        half = len(call.points) // 2
        lots += [Suspects(call.points[:half], live), Suspects(call.points[half:], live)]
        memory = replace(memory, suspects=tuple(lot for lot in lots if lot.points))
    for code in points.keys() & culprits:
        point = points[code]
        # SOAP may give the same code for a bad period, so an old window is no proof.
        is_sure = live or point.is_refused or s.policy.limits.reach is None
        outright = refusal.fault is Fault.POINT_REFUSED and is_sure
        point = mandates.after_refusal(s, point, call.window, outright=outright)
        points[code] = replace(point, state=state_of(point))
    return replace(s.coverage, points=points, memory=replace(memory, last_refusal=str(refusal)))


def _back_off(s: Situation, call: Call, refusal: Refusal) -> Coverage:
    memory, interval = s.coverage.memory, s.policy.interval
    failures = memory.failures + 1
    slots = min(2 ** min(failures - 1, 8), _LONGEST_BACK_OFF)
    if refusal.fault is Fault.NOT_SUBSCRIBED:
        slots = _UNSUBSCRIBED_BACK_OFF
    elif refusal.fault is Fault.THROTTLED and refusal.wait is None:
        slots = 1
    # One 401 is a token that lapsed early. Two in a row are a refusal.
    is_lapse = refusal.fault is Fault.TOKEN_EXPIRED and not memory.token_refused
    memory = replace(
        memory,
        failures=failures,
        failed_at=s.now,
        # Half a slot short, so that the gate and not this wait decides the exact moment.
        back_off=max((slots - 0.5) * interval, refusal.wait or timedelta(0)),
        problem=str(refusal),
        token_refused=refusal.fault is Fault.TOKEN_EXPIRED,
        unauthorized=refusal.fault.outcome is Outcome.UNAUTHORIZED and not is_lapse,
        setbacks=_setbacks(s, call, refusal),
    )
    if not call.points and call.purpose is Purpose.PROBE and refusal.fault in _SIZES:
        problem = f"{refusal}. Even one step of the whole perimeter is too much: list `points`"
        memory = replace(memory, surveyed_at=s.now, problem=problem)
    return replace(s.coverage, memory=memory)


def _setbacks(s: Situation, call: Call, refusal: Refusal) -> tuple[Setback, ...]:
    """A window that fails again and again waits longer and longer, while the others are read."""
    setbacks = {b.window.end: b for b in s.coverage.memory.setbacks if b.window.end > s.oldest}
    its_own_fault = refusal.fault.outcome not in (Outcome.THROTTLED, Outcome.UNAUTHORIZED)
    if call.purpose is not Purpose.LIVE and its_own_fault:
        earlier = [end for end, b in setbacks.items() if b.window.start <= call.window.start < end]
        failures = 1 + max((setbacks.pop(end).failures for end in earlier), default=0)
        wait = min(2 ** min(failures, 8) - 2, _LONGEST_SETBACK) * 2 * s.policy.interval
        setbacks[call.window.end] = Setback(call.window, failures, s.now, wait)
    return tuple(setbacks.values())[-_SETBACKS_KEPT:]
