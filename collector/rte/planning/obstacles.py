"""What is set aside: it grows with the calls that fail, and shrinks with those that are served."""

from collections.abc import Collection

from collector.model.calls import Call
from collector.model.spans import Spans
from collector.model.time import DAY, FOREVER, HOUR, Window, floor
from collector.rte.planning import rereads, reviews
from collector.rte.planning.memory import Instant, Obstacle
from collector.rte.planning.needs import LIVE_REASONS, Reason
from collector.rte.planning.retries import GROWS_UP_TO, minutes_to_try, most_trusted, window_for
from collector.rte.planning.situation import Situation

_PAUSE = 10
"""Minutes, which are whole steps at any resolution."""
_KEPT = HOUR
"""After it has expired, in case the steps that follow fail too."""


def added(s: Situation, new: Obstacle) -> Situation:
    """It takes in the obstacles that it touches."""
    is_for_all = False
    if new.point and not new.is_whole_point:
        # Steps that fail for two points, and were served for none, fail for all.
        others = (o for o in s.memory.obstacles if o.point != new.point and not o.is_whole_point)
        barred = s.coverage.points[new.point].barred
        is_for_all = any(
            Spans.of(*o.window).overlaps(*new.window) and not barred.overlaps(*o.window)
            for o in others
        ) and not any(point.complete.overlaps(*new.window) for point in s.points)
        new = new._replace(point=None) if is_for_all else new
    kept = []
    for old in s.memory.obstacles:
        (start, end), (first, last) = new.window, old.window
        is_alike = old.point == new.point or (is_for_all and not old.is_whole_point)
        if is_alike and first <= end and start <= last:
            new = new._replace(window=Window(min(start, first), max(end, last)))
        else:
            kept.append(old)
    return s.remembering(obstacles=(*kept, new))


def grown(s: Situation, call: Call) -> Situation | None:
    """With a failure put down to an obstacle that is known. None if there is none to blame."""
    return _grown_for_all(s, call) or _grown_for_a_point(s, call)


def _grown_for_all(s: Situation, call: Call) -> Situation | None:
    """Steps that fail for every point may run on, until one of those after them is served."""
    start, end = call.window
    for old in (each for each in s.memory.obstacles if each.point is None and each.retries):
        is_next = 0 <= start - old.window.end < s.block and old.window.minutes <= GROWS_UP_TO
        if is_next and not any(p.complete.overlaps(old.window.end, end) for p in s.points):
            # Steps that are still to come are left alone for a while too.
            window = Window(old.window.end, end + _PAUSE * (end == s.present))
            return added(s, old._replace(window=window, tried_at=s.instant, retries=0))
    return None


def _grown_for_a_point(s: Situation, call: Call) -> Situation | None:
    start, end = failed_steps(s, call)
    own = (o for o in s.memory.obstacles if o.point and o.point in (call.points or [o.point]))
    known = [each for each in own if not each.is_whole_point]
    old = min(known, key=lambda each: abs(start - each.window.end), default=None)
    if not (old and old.point) or is_about_all_steps(s, call, old.point):
        return None
    if 0 <= start - old.window.end < _KEPT:
        # It doubles, so that a long stretch costs the other points few calls.
        doubled = floor(end + old.window.minutes, s.policy.step)
        live = s.latest_of(s.coverage.points[old.point]) - HOUR
        start, end = old.window.end, max(end, min(doubled, live))
    return added(s, old._replace(window=Window(start, end), tried_at=s.instant, retries=0))


def failed_steps(s: Situation, call: Call) -> Window:
    """A probe for the edge of a mandate stands for all of the run that it looks into."""
    if call.reason is not Reason.MANDATE:
        return call.window
    unread = s.coverage.points[call.points[0]].unread.within(s.oldest, s.newest_step.end)
    return next((run for run in unread if call.window.start in range(*run)), call.window)


def is_about_all_steps(s: Situation, call: Call, code: str) -> bool:
    """Whether a point that makes this call fail is to be set aside whole."""
    newest = s.frontier(s.coverage.points[code]).newest
    if call.reason is Reason.LIVE or (
        code in s.memory.earlier_retries and call.window.end > newest
    ):
        return True
    # It has failed after its last value before. A search for its first value does not count.
    is_second = any(o.point == code and o.window.end > newest for o in s.memory.obstacles)
    is_second = is_second and (newest > 0 or call.reason is not Reason.DELAY)
    is_new = call.window.end > s.latest_step.start - HOUR
    return call.reason in LIVE_REASONS and (is_new or is_second)


def after_failure(s: Situation, call: Call, error: str) -> Situation:
    if not (tried := tried_by(s, call)):
        return s
    retries = tried.retries + 1
    # A part that is all of it would only be asked for again.
    while (again := tried._replace(retries=retries)) and window_for(s, again) == call.window:
        if not minutes_to_try(s, again):
            break
        retries += 1
    return _replaced(s, tried, again._replace(error=error, tried_at=s.instant))


def put_off(s: Situation, call: Call) -> Situation:
    """A retry that fails in an outage does not count."""
    tried = call.reason is Reason.RETRY and tried_by(s, call)
    return _replaced(s, tried, tried._replace(tried_at=s.instant)) if tried else s


def after_an_outage(s: Situation, began: Instant) -> Situation:
    """Retries that failed in it are due at once: they are dated back beyond the longest wait."""
    due = (
        o._replace(tried_at=began - DAY) if o.tried_at > began else o for o in s.memory.obstacles
    )
    return s.remembering(obstacles=tuple(due))


def after_refusal(s: Situation, call: Call, culprits: list[str]) -> Situation:
    """A refusal explains what was set aside of its points, but on REST only the refused steps."""
    for old in s.memory.obstacles:
        if old.point and old.point in culprits:
            is_partly_explained = s.policy.limits.names_culprits and not old.is_whole_point
            refused = Spans.of(*call.window) | s.coverage.points[old.point].refused
            left = Spans.of(*old.window) - refused if is_partly_explained else ()
            s = _replaced(s, old, *(old._replace(window=run) for run in left))
    return s


def after_answer(s: Situation, call: Call, valued: Collection[str]) -> Situation:
    """`valued` are the points of which the reply holds a value."""
    if not (s.memory.obstacles or s.memory.earlier_retries):
        return s
    earlier_retries = dict(s.memory.earlier_retries)
    if call.reason in (Reason.RETRY, Reason.CONTROL) and (tried := tried_by(s, call)):
        s = _pardoned(s, tried, call) if tried.is_whole_point else _narrowed(s, tried, call)
        if tried.point and tried.is_whole_point:
            # It may fail only where it has values. If so, its waits go on growing.
            earlier_retries[tried.point] = tried.retries + 2
    s = s.remembering(
        earlier_retries={code: n for code, n in earlier_retries.items() if code not in valued}
    )
    return s.remembering(obstacles=tuple(o for o in s.memory.obstacles if _still_matters(s, o)))


def _pardoned(s: Situation, tried: Obstacle, call: Call) -> Situation:
    latest = s.latest_of(s.coverage.points[call.points[0]])
    if call.window.end < latest and not tried.is_empty:
        # Its past can be read. Whether its newest steps can is tried next.
        rest = Window(latest - HOUR, FOREVER)
        return _replaced(s, tried, tried._replace(window=rest, retries=0, tried_at=0))
    # Points that failed together often heal together.
    others = (o for o in s.memory.obstacles if o != tried)
    soonest = min((o for o in others if o.is_whole_point), key=lambda o: o.tried_at, default=None)
    s = _replaced(s, tried)
    if soonest is None:
        return s
    return _replaced(s, soonest, soonest._replace(tried_at=0, retries=soonest.retries // 2 * 2))


def _narrowed(s: Situation, tried: Obstacle, call: Call) -> Situation:
    retries = tried.retries if minutes_to_try(s, tried) else 0
    if retries > 1 and tried.window.minutes > 2 * HOUR:
        # The longer try may have failed by chance, and short ones would take too long.
        retries -= 2
    left = Spans.of(*tried.window) - Spans.of(*call.window)
    return _replaced(s, tried, *(tried._replace(window=run, retries=retries) for run in left))


def _still_matters(s: Situation, obstacle: Obstacle) -> bool:
    if not obstacle.point and (window := window_for(s, obstacle)) and not most_trusted(s, window):
        # No point could try it, so it would stand for ever. If it is real, it is found again.
        return False
    points = [point for point in s.points if obstacle.point in (None, point.code)]
    if obstacle.window.end > s.recent - _KEPT:
        return bool(points)
    start, end = max(obstacle.window.start, s.oldest), obstacle.window.end
    return any(
        point.unread.overlaps(start, end)
        or rereads.are_owed(point, start, end)
        or reviews.are_owed(s, point, start, end)
        for point in points
    )


def tried_by(s: Situation, call: Call) -> Obstacle | None:
    holding = (o for o in s.memory.obstacles if call.window.start in range(*o.window))
    own = [each for each in holding if each.point is None or (each.point,) == call.points[:1]]
    return max(own, key=lambda each: each.point is not None, default=None)


def _replaced(s: Situation, old: Obstacle, *new: Obstacle) -> Situation:
    return s.remembering(obstacles=(*(o for o in s.memory.obstacles if o != old), *new))
