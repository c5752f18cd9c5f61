"""Calls shrink when their size makes them fail, and are tried larger after a run of answers."""

from dataclasses import replace

from collector.model.calls import Call, Fault
from collector.rte.planning.memory import FULL_SIZE, Learned, Size
from collector.rte.planning.situation import Situation

TOO_MUCH = (Fault.TOO_MANY_POINTS, Fault.TOO_MANY_VALUES, Fault.TOO_LONG)
"""The refusals that a smaller call answers."""

_MOST_PATIENCE = 1024
_PROVEN = 100
"""Answers after which a failure shows a new limit, and not that the last increase was wrong."""


def shrunk(
    s: Situation,
    call: Call,
    fault: Fault | None = None,
    *,
    by_span: bool = False,
    error: str | None = None,
) -> Situation:
    """With calls of half this one's size. The same situation if there is nothing left to halve."""
    size, step, minutes = s.learned.size, s.policy.step, call.window.minutes
    points = len(call.points) or len(s.points)
    # A large perimeter takes fewer calls in short windows than in groups of named points.
    is_large = minutes >= 10 and points * minutes // 2 > s.policy.limits.points * 30
    if by_span or fault is Fault.TOO_LONG:
        size = size._replace(span=max(step, (minutes + 1) // 2)) if minutes > step else size
    elif not call.points and not (is_large and minutes > step):
        size = size._replace(names_points=True, volume=None if s.is_whole else size.volume)
    elif fault is Fault.TOO_MANY_POINTS and call.points:
        size = size._replace(points=(points + 1) // 2) if points > 1 else size
    elif points * minutes > step:
        half = (points + 1) // 2 * minutes if points > 1 else max(step, minutes // 2)
        size = size._replace(volume=half)
    if size == s.learned.size:
        return s
    if s.learned.streak > _PROVEN:
        # The long wait between tries was learned for the old limit, so it starts afresh.
        s = s.learning(patience=Learned.patience)
    return _set_back(s, size, error)


def after_failure(s: Situation, call: Call) -> Situation | None:
    """None unless the call was trying a larger size, which is then given up."""
    safe = s.learned.safe_size
    return None if not safe or _fits(s, call, safe) else _set_back(s, safe, s.learned.size_error)


def after_answer(s: Situation, call: Call) -> Situation:
    """Each failure doubles the wait for the next try, so a lasting limit costs few calls."""
    learned, limits = s.learned, s.policy.limits
    if learned.safe_size and not _fits(s, call, learned.safe_size):
        learned = replace(learned, safe_size=None)
    if learned.size != FULL_SIZE:
        learned = replace(learned, streak=learned.streak + 1)
    if learned.streak > learned.patience:
        most = max(limits.volume, len(s.points) * 30 if s.is_whole else 0)
        pairs = zip(learned.size[:3], (limits.points, limits.span, most), strict=True)
        points, span, volume = (2 * now if now and 2 * now < top else None for now, top in pairs)
        size = Size(points, span, volume, learned.size.names_points and any(learned.size[:3]))
        learned = replace(learned, size=size, safe_size=learned.safe_size or learned.size, streak=0)
    return s if learned == s.memory.learned else s.remembering(learned=learned)


def forgotten(s: Situation) -> Situation:
    size = Size(names_points=s.learned.size.names_points)
    fresh = replace(s.learned, size=size, safe_size=None, streak=0, patience=Learned.patience)
    return s.remembering(learned=fresh)


def _set_back(s: Situation, size: Size, error: str | None) -> Situation:
    patience = min(2 * s.learned.patience, _MOST_PATIENCE)
    return s.learning(size=size, safe_size=None, size_error=error, streak=0, patience=patience)


def _fits(s: Situation, call: Call, size: Size) -> bool:
    points, minutes = len(call.points) or len(s.points), call.window.minutes
    pairs = zip((len(call.points), minutes, points * minutes), size[:3], strict=True)
    is_within = all(limit is None or asked <= limit for asked, limit in pairs)
    return is_within and (bool(call.points) or not size.names_points)
