"""Points and windows that make calls fail are set aside, and tried again at growing waits."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta

from collector.model.calls import Call, Purpose
from collector.model.spans import Spans
from collector.model.time import FOREVER, Minute, Window, floor, to_datetime
from collector.rte.planning.memory import ROUND, Obstacle
from collector.rte.planning.repair import is_standing_by
from collector.rte.planning.situation import Situation

_AT_ONCE = to_datetime(0)


def retry_rationed(s: Situation) -> Call | None:
    """Ahead of work that can succeed, retries that fail get one slot in twenty."""
    last = max((o.at for o in s.memory.obstacles if o.is_confirmed), default=None)
    # In a run of failures, what was set aside may by now be all that can succeed.
    is_due = s.memory.failures % ROUND == 0 and s.has_passed(last, 20 * s.policy.interval)
    return retry(s) if is_due else None


def narrow(s: Situation) -> Call | None:
    """A window that is set aside may hold good steps too."""
    return _first_due(s, (o for o in s.memory.obstacles if o.is_suspect or _end_part(s, o)))


def retry(s: Situation) -> Call | None:
    return _first_due(s, s.memory.obstacles)


def _first_due(s: Situation, obstacles: Iterable[Obstacle]) -> Call | None:
    waiting = sorted((o for o in obstacles if o.is_set_aside), key=lambda o: o.at)
    calls = (_retry(s, o) for o in waiting if s.has_passed(o.at, retry_at(s, o) - o.at))
    return next(filter(None, calls), None)


def retry_at(s: Situation, obstacle: Obstacle) -> datetime:
    if obstacle.is_confirmed and _end_part(s, obstacle):
        return obstacle.at
    if obstacle.failures > 24 and is_standing_by(s):
        # A repairer on standby reads only old steps, which never expire, so it can wait.
        return obstacle.at + timedelta(hours=6)
    intervals: int = min(4 ** min(obstacle.failures, 3), 60)
    return obstacle.at + min(intervals * s.policy.interval, timedelta(hours=1))


def _retry(s: Situation, obstacle: Obstacle) -> Call | None:
    """The first retry repeats the failed call, in case that failed by chance."""
    purpose, (start, end) = Purpose.BACKFILL, obstacle.window
    if obstacle.point and obstacle.is_whole_point:
        point = s.coverage.points[obstacle.point]
        # A late meter has no data for recent windows anyway, so ask just after its last value.
        past = Spans.of(point.valued_until, FOREVER) if obstacle.is_empty else point.unread
        past = past.within(max(start, s.horizon), s.behind)
        if obstacle.is_suspect and obstacle.failed_window.start >= s.horizon:
            start, end = obstacle.failed_window
        elif obstacle.failures % 2 and past:
            start = past.start
        else:
            purpose, start = Purpose.LIVE, max(start, s.resume)
    elif obstacle.is_confirmed:
        # Once it is narrowed down, each of its steps has its turn.
        step = start + obstacle.failures * s.policy.step % (end - start)
        start, end = _end_part(s, obstacle) or (step, step + s.policy.step)
    start = max(start, s.horizon)
    window = Window(start, min(end, start + s.span(1), s.present))
    codes = [obstacle.point] if obstacle.point else [p.code for p in s.liveliest(window)]
    return Call(purpose, window, (codes[0],)) if codes and window.minutes > 0 else None


def _end_part(s: Situation, obstacle: Obstacle) -> Window | None:
    """A window is narrowed down by asking for its first and last half, then quarter, and so on."""
    start, end = max(obstacle.window.start, s.horizon), obstacle.window.end
    minutes = floor(min(end - start, 2 * s.span(1)) >> obstacle.failures // 2, s.policy.step)
    if obstacle.is_whole_point or minutes <= 0:
        return None
    return Window(end - minutes, end) if obstacle.failures % 2 else Window(start, start + minutes)


def added(s: Situation, obstacle: Obstacle) -> Situation:
    """A window merges with the one just before it. A whole point replaces its other obstacles."""
    if before := _ending_at(s, obstacle.point, obstacle.window.start):
        window = Window(before.window.start, obstacle.window.end)
        return _replaced(s, before, replace(obstacle, window=window))
    others = (
        o for o in s.memory.obstacles if not (obstacle.is_whole_point and o.point == obstacle.point)
    )
    return s.remembering(obstacles=(*others, obstacle))


def after_failure(s: Situation, call: Call, error: str) -> Situation | None:
    """None unless an obstacle that is already known explains the failure."""
    if tried := tried_by(s, call):
        failed = replace(tried, failures=tried.failures + 1, at=s.now, error=error)
        return _replaced(s, tried, failed)
    if len(call.points) == 1 and s.goes_alone(call.points[0], call.window.start):
        obstacle = Obstacle(call.points[0], call.window, error, s.now, call.window)
        if sum(o.point == obstacle.point and o.is_set_aside for o in s.memory.obstacles) > 1:
            # A third bad window means a bad point. At three failures, it waits a full hour.
            obstacle = replace(obstacle, window=Window(0, FOREVER), failures=3)
        return added(s, obstacle)
    if _ending_at(s, None, call.window.start) and s.was_answered_lately and not s.search:
        return added(s, Obstacle(None, call.window, error, s.now, call.window))
    return None


def put_off(s: Situation, obstacle: Obstacle) -> Situation:
    return _replaced(s, obstacle, replace(obstacle, at=s.now))


def after_outage(s: Situation) -> Situation:
    """Whatever has failed only once may have met the start of this outage."""
    return s.remembering(obstacles=tuple(o for o in s.memory.obstacles if not o.is_suspect))


def _ending_at(s: Situation, point: str | None, minute: Minute) -> Obstacle | None:
    alike = (o for o in s.memory.obstacles if o.point == point and o.is_set_aside)
    return next((obstacle for obstacle in alike if obstacle.window.end == minute), None)


def after_answer(s: Situation, call: Call, *, has_values: bool) -> Situation:
    if tried := tried_by(s, call):
        if tried.is_empty and not has_values:
            return after_failure(s, call, tried.error) or s
        s = _replaced(s, tried, *_left_of(s, tried, call))
    kept = tuple(o for o in s.memory.obstacles if _still_matters(s, o, call))
    return s if kept == s.memory.obstacles else s.remembering(obstacles=kept)


def _left_of(s: Situation, obstacle: Obstacle, call: Call) -> list[Obstacle]:
    """What stays set aside once a retry has succeeded."""
    if not obstacle.is_whole_point:
        left = Spans.of(*obstacle.window) - Spans.of(*call.window)
        failures = 2 if obstacle.is_confirmed and _end_part(s, obstacle) else 1
        return [replace(obstacle, window=part, failures=failures, at=_AT_ONCE) for part in left]
    if obstacle.is_suspect:
        return []
    if call.purpose is Purpose.LIVE or obstacle.is_empty:
        return [replace(obstacle, window=Window(0, call.window.start), failures=0)]
    rest = Window(min(call.window.end, s.resume), FOREVER)
    return [replace(obstacle, window=rest, failures=3, at=_AT_ONCE)]


def _still_matters(s: Situation, obstacle: Obstacle, answered: Call) -> bool:
    point = s.coverage.points.get(obstacle.point or "")
    if obstacle.window.end <= s.oldest or (point and point.has_left and not s.policy.repairs):
        return False
    if obstacle.is_whole_point:
        return obstacle.is_set_aside or obstacle.point not in answered.points
    points = [point] if point else s.points
    return obstacle.window.end > s.recent or any(
        p.unread.overlaps(*obstacle.window) for p in points
    )


def tried_by(s: Situation, call: Call) -> Obstacle | None:
    for obstacle in s.memory.obstacles:
        is_its_point = obstacle.point is None or call.points == (obstacle.point,)
        if obstacle.is_set_aside and is_its_point and call.window.start in range(*obstacle.window):
            return obstacle
    return None


def _replaced(s: Situation, old: Obstacle, *new: Obstacle) -> Situation:
    return s.remembering(obstacles=(*(o for o in s.memory.obstacles if o != old), *new))
