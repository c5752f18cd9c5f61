"""Calls shrink when the provider finds them too large, and grow back when it stops."""

from dataclasses import replace

from collector.model.calls import Call, Fault
from collector.rte.planning.coverage import Learned
from collector.rte.planning.situation import Situation

TOO_MUCH = (Fault.TOO_MANY_POINTS, Fault.TOO_MANY_VALUES, Fault.TOO_LONG)
"""The refusals that a smaller call answers."""

_MOST_PATIENCE = 1024


def shrunk(s: Situation, call: Call, fault: Fault) -> Learned | None:
    """The limits at half of what was refused. None if there is nothing left to halve."""
    points, minutes, step = len(call.points), call.window.minutes, s.policy.step
    learned = replace(
        s.learned,
        at=s.learned.at or s.now,
        streak=0,
        patience=min(2 * s.learned.patience, _MOST_PATIENCE),
    )
    if fault is Fault.TOO_LONG:
        return replace(learned, span=max(step, minutes // 2)) if minutes > step else None
    if not call.points:
        return replace(learned, perimeter_refused=True) if s.is_whole else None
    if fault is Fault.TOO_MANY_POINTS:
        return replace(learned, points=(points + 1) // 2) if points > 1 else None
    volume = points * minutes
    return replace(learned, volume=max(step, volume // 2)) if volume > step else None


def after_success(s: Situation) -> Learned:
    """Each refusal doubles the wait for the next try, so a lasting limit costs few calls."""
    learned, limits = s.learned, s.policy.limits
    if not (learned.points or learned.span or learned.volume):
        return learned
    if learned.streak < learned.patience:
        return replace(learned, streak=learned.streak + 1)

    def doubled(size: int | None, limit: int) -> int | None:
        return 2 * size if size and 2 * size < limit else None

    return replace(
        learned,
        points=doubled(learned.points, limits.points),
        span=doubled(learned.span, limits.span),
        volume=doubled(learned.volume, limits.volume),
        streak=0,
    )
