"""What is set aside is narrowed down from both ends, and then tried again at growing waits."""

from collector.model.spans import Spans
from collector.model.time import HOUR, Minute, Window
from collector.rte.planning.coverage import Point
from collector.rte.planning.memory import CLEAR, Instant, Obstacle
from collector.rte.planning.needs import Need, Reason
from collector.rte.planning.situation import Situation

GROWS_UP_TO = 4 * HOUR
"""Of an obstacle for all points. Longer steps may have been set aside for their length alone."""

_RATION = 20
"""Retries that are likely to fail get one slot in so many."""
_RETRIES_IN_A_DAY = 30


def first_tries(s: Situation) -> list[Need]:
    """Steps may have been set aside by chance."""
    urgent = (o for o in s.memory.obstacles if not o.retries or _cannot_wait(s, o))
    return _first_need(s, [each for each in urgent if minutes_to_try(s, each)])


def _cannot_wait(s: Situation, obstacle: Obstacle) -> bool:
    """Whether it holds promised steps that are about to expire, or every point's newest."""
    if not obstacle.point and obstacle.window.end > s.latest_step.start - HOUR:
        # Until a later step is served, it may yet grow.
        return any(point.valued_until > obstacle.window.end for point in s.points)
    soon = s.oldest + 2 * HOUR
    points = (point for point in s.points if obstacle.point in (None, point.code))
    return obstacle.window.start < soon and any(s.urgent_from(point) < soon for point in points)


def narrowing(s: Situation) -> list[Need]:
    """Steps that are set aside may have good ones among them."""
    return _first_need(
        s, [each for each in s.memory.obstacles if minutes_to_try(s, each) and _is_ripe(s, each)]
    )


def _is_ripe(s: Situation, obstacle: Obstacle) -> bool:
    """An obstacle may yet grow, until the steps that follow it have been asked for."""
    may_have_grown = obstacle.point or s.block < obstacle.window.minutes <= GROWS_UP_TO
    if not may_have_grown or not obstacle.retries or s.has_passed(obstacle.tried_at, HOUR):
        return True
    points = [p for p in s.points if obstacle.point in (None, p.code) and not p.is_refused]
    return not points or any(obstacle.window.end not in point.unread for point in points)


def due(s: Situation) -> list[Need]:
    """However many points fail, they never delay the others."""
    waiting = [each for each in s.memory.obstacles if not minutes_to_try(s, each)]
    ready = [o for o in waiting if s.has_passed(o.tried_at, retry_at(s, o) - o.tried_at)]
    failed_at = max((each.tried_at for each in waiting if each.retries), default=0)
    if not s.has_passed(failed_at, _RATION * s.interval):
        # Unless it has just been pardoned, or is the first that was set aside.
        ready = [each for each in ready if not each.tried_at or len(waiting) == 1]
    return _first_need(s, sorted(ready, key=lambda each: each.tried_at))


def retry_at(s: Situation, obstacle: Obstacle) -> Instant:
    if minutes_to_try(s, obstacle):
        return obstacle.tried_at
    if obstacle.retries > _RETRIES_IN_A_DAY:
        return obstacle.tried_at + 3 * HOUR
    # Where calls often fail by chance, the first few failures do not lengthen the wait.
    doublings = max(0, obstacle.retries - 2 * s.put_down_to_chance)
    return obstacle.tried_at + min(2.0 ** (doublings + 2) * s.interval, HOUR)


def _first_need(s: Situation, obstacles: list[Obstacle]) -> list[Need]:
    for obstacle in obstacles:
        if (window := window_for(s, obstacle)) and window.minutes > 0:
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
    points = most_trusted(s, window)
    # A meter that is late or dead has nothing there, and an empty answer proves little.
    newest = max((point.valued_until for point in points), default=0)
    trusted = [p.code for p in points if p.valued_until >= min(window.start, newest - HOUR)][:2]
    sound = [code for code in trusted if code not in s.set_aside] or trusted
    # A fixed stand-in for tossing a coin: `seed % 2` could pick the same point every time.
    return [sound[seed.bit_count() % len(sound)]] if sound else []


def window_for(s: Situation, obstacle: Obstacle) -> Window | None:
    step = s.policy.step
    start, end = max(obstacle.window.start, s.horizon), min(obstacle.window.end, s.present)
    if obstacle.point and obstacle.is_whole_point:
        return _window_for_a_point(s, obstacle, s.coverage.points[obstacle.point], start)
    if start >= end:
        return None
    if minutes := minutes_to_try(s, obstacle):
        # The two ends take turns. Of a point's long past, the older one goes first.
        is_long = end - start > s.span(1) and obstacle.point is not None
        is_last = (obstacle.retries % 2 == 0) != is_long
        return Window(end - minutes, end) if is_last else Window(start, start + minutes)
    # Its two ends have every other turn, and the steps between them share the rest.
    turn = obstacle.retries
    first = (end - step, start, *[start + turn * 7 * step % (end - start)] * 2)[turn % 4]
    return Window(first, first + step)


def _window_for_a_point(
    s: Situation, obstacle: Obstacle, point: Point, start: Minute
) -> Window | None:
    """Its newest steps and its oldest unread ones take turns."""
    if obstacle.is_empty and (window := _witnessed(s, point, start)):
        return window
    # Steps that a late meter has yet to publish may be answered for, and that proves nothing.
    newest, closed = s.latest_of(point), point.barred | s.set_aside[None]
    past = (point.unread - closed).within(start, newest - HOUR)
    new = Spans.of(newest, s.present) - closed
    steps = (past or new) if obstacle.retries % 2 else (new or past)
    # With nothing else to ask for, a refused step is tried, as its mandate may have come back.
    steps = steps or Spans.of(*s.newest_step) - s.set_aside[None]
    return Window(steps.start, min(steps.edges[1], steps.start + s.block)) if steps else None


def _witnessed(s: Situation, point: Point, start: Minute) -> Window | None:
    """The newest step that has a value: "no data" can only be judged where there must be some."""
    closed = point.barred | s.set_aside[None]
    for witness in (*most_trusted(s, s.latest_step)[:1], point):
        if known := (witness.complete - closed).within(start, s.present):
            return Window(known.end - s.policy.step, known.end)
    return None


def minutes_to_try(s: Situation, obstacle: Obstacle) -> int:
    """The minutes to try at one end: all of them, then half, and so on. 0 once that is over."""
    if obstacle.is_whole_point:
        return 0
    step, start = s.policy.step, max(obstacle.window.start, s.horizon)
    halvings, longest = obstacle.retries // 2, s.span(1) // step
    if halvings >= longest.bit_length() + s.put_down_to_chance:
        return 0
    minutes = max(1, longest >> halvings) * step
    return max(0, min(minutes, min(obstacle.window.end, s.present) - start))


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
