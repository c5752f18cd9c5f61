"""What is set aside is narrowed down from both ends, and then tried again at growing waits."""

from random import Random

from collector.model.calls import Call
from collector.model.spans import Spans
from collector.model.time import FOREVER, HOUR, Minute, Window, floor
from collector.rte.planning import reviews
from collector.rte.planning.coverage import Point
from collector.rte.planning.memory import CLEAR, Instant, Obstacle
from collector.rte.planning.needs import LIVE_REASONS, Need, Reason
from collector.rte.planning.situation import Situation

_RATION = 20
"""Retries that are likely to fail get one slot in so many."""
_RETRIES_IN_A_DAY = 30
_GROWS_UP_TO = 4 * HOUR
"""For all points. Longer steps may have been set aside for their length alone."""
_PAUSE = 10
"""Minutes, which are whole steps at any resolution."""
_KEPT = HOUR
"""After it has expired, in case the steps that follow fail too."""


def first_tries(s: Situation) -> list[Need]:
    """Steps may have been set aside by chance. Those about to expire cannot wait either."""
    soon = range(s.oldest, s.oldest + 2 * HOUR)
    urgent = (o for o in s.memory.obstacles if not o.retries or o.window.start in soon)
    return _retries(s, [each for each in urgent if _part(s, each)])


def narrowing(s: Situation) -> list[Need]:
    """Steps that are set aside may have good ones among them."""
    return _retries(
        s, [each for each in s.memory.obstacles if _part(s, each) and _is_ripe(s, each)]
    )


def _is_ripe(s: Situation, obstacle: Obstacle) -> bool:
    """An obstacle may yet grow, until the steps that follow it have been asked for."""
    may_have_grown = obstacle.point or s.block < obstacle.window.minutes <= _GROWS_UP_TO
    if not may_have_grown or not obstacle.retries or s.has_passed(obstacle.tried_at, HOUR):
        return True
    points = (point for point in s.points if obstacle.point in (None, point.code))
    return any(obstacle.window.end not in point.unread for point in points if not point.is_refused)


def retries(s: Situation) -> list[Need]:
    """However many points fail, they never delay the others."""
    waiting = [each for each in s.memory.obstacles if not _part(s, each)]
    due = [o for o in waiting if s.has_passed(o.tried_at, retry_at(s, o) - o.tried_at)]
    failed_at = max((each.tried_at for each in waiting if each.retries), default=0)
    if not s.has_passed(failed_at, _RATION * s.interval):
        # Unless it has just been pardoned, or is the first that was set aside.
        due = [each for each in due if not each.tried_at or len(waiting) == 1]
    return _retries(s, sorted(due, key=lambda each: each.tried_at))


def retry_at(s: Situation, obstacle: Obstacle) -> Instant:
    if _part(s, obstacle):
        return obstacle.tried_at
    if obstacle.retries > _RETRIES_IN_A_DAY:
        return obstacle.tried_at + 3 * HOUR
    return obstacle.tried_at + min(2.0 ** (obstacle.retries + 2) * s.interval, HOUR)


def _retries(s: Situation, obstacles: list[Obstacle]) -> list[Need]:
    for obstacle in obstacles:
        if (window := _retry_window(s, obstacle)) and window.minutes > 0:
            codes = [obstacle.point] if obstacle.point else []
            if not codes:
                codes = _one_trusted(s, window, obstacle.retries + window.end)
            elif obstacle.is_empty and s.span(2) >= window.minutes:
                # Alone, a late or dead meter has no data either. With a witness, it is harmless.
                trusted = most_trusted(s, window)
                codes += [point.code for point in trusted if point.complete.overlaps(*window)][:1]
            if codes:
                return [Need(*window, tuple(codes), Reason.RETRY)]
    return []


def _one_trusted(s: Situation, window: Window, seed: int) -> list[str]:
    """One of the two most trusted points, as either may be what makes the steps fail."""
    trusted = [point.code for point in most_trusted(s, window)[:2]]
    sound = [code for code in trusted if code not in s.set_aside] or trusted
    return [Random(seed).choice(sound)] if sound else []


def _retry_window(s: Situation, obstacle: Obstacle) -> Window | None:
    step = s.policy.step
    start, end = max(obstacle.window.start, s.horizon), min(obstacle.window.end, s.present)
    if obstacle.point and obstacle.is_whole_point:
        point = s.coverage.points[obstacle.point]
        if obstacle.is_empty and (window := _witnessed(s, point, start)):
            return window
        past = (point.unread - point.barred - s.set_aside[None]).within(
            start, s.latest_step.start - HOUR
        )
        if obstacle.retries % 2 and past:
            return Window(past.start, min(past.edges[1], past.start + s.block))
        runs = [*Spans.of(s.latest_step.start, s.present) - point.barred - s.set_aside[None]]
        return runs[0]._replace(end=min(runs[0].end, runs[0].start + s.block)) if runs else None
    if start >= end:
        return None
    if minutes := _part(s, obstacle):
        # The two ends take turns. Of a point's long past, the older one goes first.
        is_long = end - start > s.span(1) and obstacle.point is not None
        is_last = (obstacle.retries % 2 == 0) != is_long
        return Window(end - minutes, end) if is_last else Window(start, start + minutes)
    # Its two ends have every other turn, and the steps between them share the rest.
    turn = obstacle.retries
    first = (end - step, start, *[start + turn * 7 * step % (end - start)] * 2)[turn % 4]
    return Window(first, first + step)


def _witnessed(s: Situation, point: Point, start: Minute) -> Window | None:
    """ "No data" can only be judged where there must be some: the newest step that has a value."""
    closed = point.barred | s.set_aside[None]
    for witness in (*most_trusted(s, s.latest_step)[:1], point):
        if known := (witness.complete - closed).within(start, s.present):
            return Window(known.end - s.policy.step, known.end)
    return None


def _part(s: Situation, obstacle: Obstacle) -> int:
    """The minutes to try at one end: all of them, then half, and so on. 0 once that is over."""
    if obstacle.is_whole_point:
        return 0
    step, start = s.policy.step, max(obstacle.window.start, s.horizon)
    halvings, longest = obstacle.retries // 2, s.span(1) // step
    if halvings > longest.bit_length() - 1:
        return 0
    return max(0, min((longest >> halvings) * step, min(obstacle.window.end, s.present) - start))


def most_trusted(s: Situation, window: Window) -> list[Point]:
    """The points that may be asked for a window, from the least likely to make a call fail."""
    memory, is_soap = s.memory, not s.policy.limits.names_culprits
    own = (each for each in memory.obstacles if each.point)
    failing = {o.point for o in own if o.is_whole_point or Spans.of(*o.window).overlaps(*window)}
    return sorted(
        (
            point
            for point in s.points
            if not (point.code in failing or point.barred.overlaps(*window))
            if not (point.is_refused and is_soap)
        ),
        key=lambda point: (
            point.is_refused or point.code in s.set_aside,
            memory.live_suspects.get(point.code, CLEAR).strikes,
            memory.past_suspects.get(point.code, CLEAR).strikes,
            -point.valued_until,
        ),
    )


def added(s: Situation, new: Obstacle) -> Situation:
    """It takes in the obstacles that it touches."""
    is_for_all = False
    if new.point and not new.is_whole_point:
        # Steps that fail for two points, and were served for none, fail for all.
        others = (o for o in s.memory.obstacles if o.point != new.point and not o.is_whole_point)
        is_for_all = any(Spans.of(*o.window).overlaps(*new.window) for o in others) and not any(
            point.complete.overlaps(*new.window) for point in s.points
        )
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
        is_next = 0 <= start - old.window.end < s.block and old.window.minutes <= _GROWS_UP_TO
        if is_next and not any(p.complete.overlaps(old.window.end, end) for p in s.points):
            # Steps that are still to come are left alone for a while too.
            window = Window(old.window.end, end + _PAUSE * (end == s.present))
            return added(s, old._replace(window=window, tried_at=s.instant, retries=0))
    return None


def _grown_for_a_point(s: Situation, call: Call) -> Situation | None:
    start, end = failed_steps(s, call)
    own = (o for o in s.memory.obstacles if o.point and o.point in (call.points or [o.point]))
    known = [each for each in own if not each.is_whole_point]
    if not known or is_about_newest_steps(s, call):
        return None
    old = min(known, key=lambda each: abs(start - each.window.end))
    if 0 <= start - old.window.end < _KEPT:
        # It doubles, so that a long stretch costs the other points few calls.
        doubled = floor(end + old.window.minutes, s.policy.step)
        start, end = old.window.end, max(end, min(doubled, s.latest_step.start - HOUR))
    return added(s, old._replace(window=Window(start, end), tried_at=s.instant, retries=0))


def failed_steps(s: Situation, call: Call) -> Window:
    """A probe for the edge of a mandate stands for all of the run that it looks into."""
    if call.reason is not Reason.MANDATE:
        return call.window
    unread = s.coverage.points[call.points[0]].unread.within(s.oldest, s.newest_step.end)
    return next((run for run in unread if call.window.start in range(*run)), call.window)


def is_about_newest_steps(s: Situation, call: Call) -> bool:
    is_new = call.window.end > s.latest_step.start - HOUR
    return call.reason is Reason.LIVE or (call.reason in LIVE_REASONS and is_new)


def after_failure(s: Situation, call: Call, error: str) -> Situation:
    if not (tried := tried_by(s, call)):
        return s
    retries = tried.retries + 1
    # A part that is all of it would only be asked for again.
    while (again := tried._replace(retries=retries)) and _retry_window(s, again) == call.window:
        if not _part(s, again):
            break
        retries += 1
    return _replaced(s, tried, again._replace(error=error, tried_at=s.instant))


def put_off(s: Situation, call: Call) -> Situation:
    """A retry that fails in an outage does not count."""
    tried = call.reason is Reason.RETRY and tried_by(s, call)
    return _replaced(s, tried, tried._replace(tried_at=s.instant)) if tried else s


def after_refusal(s: Situation, call: Call, culprits: list[str]) -> Situation:
    """A refusal explains what was set aside of its points, but on REST only in its own window."""
    for old in (each for each in s.memory.obstacles if each.point in culprits):
        is_partly_explained = s.policy.limits.names_culprits and not old.is_whole_point
        left = Spans.of(*old.window) - Spans.of(*call.window) if is_partly_explained else ()
        s = _replaced(s, old, *(old._replace(window=run) for run in left))
    return s


def after_answer(s: Situation, call: Call) -> Situation:
    if not s.memory.obstacles:
        return s
    if call.reason is Reason.RETRY and (tried := tried_by(s, call)):
        s = _pardoned(s, tried, call) if tried.is_whole_point else _narrowed(s, tried, call)
    return s.remembering(obstacles=tuple(o for o in s.memory.obstacles if _still_matters(s, o)))


def _pardoned(s: Situation, tried: Obstacle, call: Call) -> Situation:
    if call.window.end < s.latest_step.start and not tried.is_empty:
        # Its past can be read. Whether its newest steps can is tried next.
        rest = Window(s.latest_step.start - HOUR, FOREVER)
        return _replaced(s, tried, tried._replace(window=rest, retries=0, tried_at=0))
    # Points that failed together often heal together.
    others = (o for o in s.memory.obstacles if o != tried)
    soonest = min((o for o in others if o.is_whole_point), key=lambda o: o.tried_at, default=None)
    s = _replaced(s, tried)
    if soonest is None:
        return s
    return _replaced(s, soonest, soonest._replace(tried_at=0, retries=soonest.retries // 2 * 2))


def _narrowed(s: Situation, tried: Obstacle, call: Call) -> Situation:
    retries = tried.retries if _part(s, tried) else 0
    left = Spans.of(*tried.window) - Spans.of(*call.window)
    return _replaced(s, tried, *(tried._replace(window=run, retries=retries) for run in left))


def _still_matters(s: Situation, obstacle: Obstacle) -> bool:
    points = [point for point in s.points if obstacle.point in (None, point.code)]
    if obstacle.window.end > s.recent - _KEPT:
        return bool(points)
    start, end = max(obstacle.window.start, s.oldest), obstacle.window.end
    return any(
        point.unread.overlaps(start, end) or reviews.are_owed(s, point, start, end)
        for point in points
    )


def tried_by(s: Situation, call: Call) -> Obstacle | None:
    holding = (o for o in s.memory.obstacles if call.window.start in range(*o.window))
    own = [each for each in holding if each.point is None or (each.point,) == call.points[:1]]
    return max(own, key=lambda each: each.point is not None, default=None)


def _replaced(s: Situation, old: Obstacle, *new: Obstacle) -> Situation:
    return s.remembering(obstacles=(*(o for o in s.memory.obstacles if o != old), *new))
