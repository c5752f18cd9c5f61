"""The reaction to each way in which a call can bring nothing."""

from dataclasses import replace
from datetime import timedelta

from collector.model.calls import Call, Fault, Outcome, Purpose, Refusal
from collector.model.time import to_minute
from collector.rte.planning import mandates, sizes
from collector.rte.planning.answers import labelled, without_suspicion
from collector.rte.planning.coverage import Coverage, Learned, Memory, Setback, Suspects
from collector.rte.planning.policy import MARGIN, SOAP_REACH
from collector.rte.planning.situation import Situation

_LONGEST_BACK_OFF = 5
_UNSUBSCRIBED_BACK_OFF = 10
_LONGEST_SETBACK = 60
_SETBACKS_KEPT = 50
_WIDEST_MARGIN = SOAP_REACH // 2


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
    if fault in sizes.TOO_MUCH:
        return sizes.shrunk(s, call, fault)
    if fault is Fault.MISSPELLED:
        return replace(learned, other_spelling=not learned.other_spelling)
    if fault is Fault.TOO_OLD and call.window.start < s.present - _WIDEST_MARGIN:
        # The Date header says how far our clock is behind. Without it, the margin doubles.
        skew = round(s.coverage.memory.clock_skew / 60)
        margin = skew + MARGIN if skew + MARGIN > s.margin else 2 * s.margin
        return replace(learned, margin=min(margin, _WIDEST_MARGIN), margin_at=s.now)
    if fault is Fault.NOT_RECENT:
        # Read to the letter, the guide forbids any window that ended over half an hour ago.
        if call.window.end <= to_minute(s.now) - 29:
            return None if s.is_shallow else replace(learned, shallow_at=s.now)
        return sizes.shrunk(s, call, Fault.TOO_LONG)
    return None


def _blame(s: Situation, call: Call, refusal: Refusal) -> Coverage:
    """Mark the points at fault. If they are not named, ask for each half apart."""
    live = call.purpose is Purpose.LIVE
    memory, points = s.coverage.memory, dict(s.coverage.points)
    culprits = call.points if len(call.points) == 1 else set(refusal.points) & set(call.points)
    if not culprits:
        half = len(call.points) // 2
        memory = _suspecting(memory, call.points[:half], call.points[half:], live=live)
    elif not s.policy.limits.names_culprits:
        # It took a search to find, so it goes alone until it has been answered for.
        memory = _suspecting(memory, tuple(culprits), live=True)
    for code in points.keys() & culprits:
        point = points[code]
        # SOAP may give the same code for a bad period, so an old window is no proof.
        is_sure = live or point.is_refused or s.policy.limits.names_culprits
        outright = refusal.fault is Fault.POINT_REFUSED and is_sure
        points[code] = labelled(mandates.after_refusal(s, point, call.window, outright=outright))
    return replace(s.coverage, points=points, memory=replace(memory, last_refusal=str(refusal)))


def _suspecting(memory: Memory, *lots: tuple[str, ...], live: bool) -> Memory:
    others = without_suspicion(memory.suspects, {code for lot in lots for code in lot})
    return replace(memory, suspects=(*others, *(Suspects(lot, live) for lot in lots)))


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
        back_off=max(slots * interval, refusal.wait or timedelta(0)),
        problem=str(refusal),
        token_refused=refusal.fault is Fault.TOKEN_EXPIRED,
        unauthorized=refusal.fault.outcome is Outcome.UNAUTHORIZED and not is_lapse,
    )
    if _may_be_the_window(call, refusal):
        memory = _set_back(s, call, memory)
    if not call.points and call.purpose is Purpose.PROBE and refusal.fault in sizes.TOO_MUCH:
        problem = f"{refusal}. Even one step of the whole perimeter is too much: list `points`"
        memory = replace(memory, surveyed_at=s.now, problem=problem)
    return replace(s.coverage, memory=memory)


def _may_be_the_window(call: Call, refusal: Refusal) -> bool:
    """A live call that gets no reply is blamed on an outage, so that live data is back first."""
    outcome = refusal.fault.outcome
    if outcome is Outcome.FAILED:
        return call.purpose is not Purpose.LIVE
    return outcome in (Outcome.REFUSED, Outcome.UNREADABLE)


def _set_back(s: Situation, call: Call, memory: Memory) -> Memory:
    """A window that fails while others are answered waits longer and longer."""
    kept = [b for b in memory.setbacks if b.window.end > s.oldest][-_SETBACKS_KEPT:]
    failures, wait = 1, timedelta(0)
    if earlier := next((b for b in kept if call.window.start in range(*b.window)), None):
        kept.remove(earlier)
        failures = earlier.failures
        if s.coverage.last_success and s.coverage.last_success > earlier.at:
            failures += 1
            wait = min(2 ** min(failures, 8) - 2, _LONGEST_SETBACK) * s.policy.interval
    # A long window may simply take the provider too long.
    if wait and call.window.minutes > s.slot:
        memory = replace(memory, learned=sizes.shrunk(s, call, Fault.TOO_MANY_VALUES) or s.learned)
    return replace(memory, setbacks=(*kept, Setback(call.window, failures, s.now, wait)))
