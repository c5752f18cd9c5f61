"""The newest steps. Each point has a frontier of its own, so that no meter waits for another."""

from collections.abc import Callable, Iterator
from math import sqrt
from typing import NamedTuple

from collector.model.spans import Spans
from collector.model.time import FOREVER, HOUR, Minute, Window, ceil, floor
from collector.rte.planning import mandates
from collector.rte.planning.coverage import Point
from collector.rte.planning.memory import CLEAR, Frontier, Instant
from collector.rte.planning.needs import Need, Reason
from collector.rte.planning.situation import BLOCK, LATE_BY, Situation

_COLLECTED_EVERY = 5
_LONGEST_WAIT = 2 * HOUR
_TOLERATED_LAG = 10
"""Minutes by which a point may be behind, and still wait for the others' turn."""


class _Turn(NamedTuple):
    """A point that is due a live call. Turns sort in the order in which they are served."""

    strikes: int
    due_at: Instant
    newest: Minute
    code: str
    point: Point
    frontier: Frontier


def needs(s: Situation, period: float, backing_off: float) -> Iterator[Need]:
    """The points that have waited for a period, longest first, and suspects last.

    One that has stalled waits for that share of the time since its last value, if that is longer.
    """
    now, suspects, due = s.instant, s.memory.live_suspects, []
    for point in s.points:
        frontier = s.frontier(point)
        due_at = due_time(s, frontier, period, backing_off) if frontier.read_at <= now + 1 else 0
        is_disputed = point.disputed.edges and mandates.awaits_a_probe(s, point, frontier.newest)
        if due_at <= now and not (point.has_left or is_disputed):
            strikes = max(1, suspects.get(point.code, CLEAR).strikes)
            due.append(_Turn(strikes, due_at, frontier.newest, point.code, point, frontier))
    usual_period = s.live_period()
    for *_, point, frontier in sorted(_with_latest_search_first(due)):
        start, end, reason = _steps(s, point, frontier, usual_period)
        if start < s.horizon or point.barred or s.memory.obstacles:
            window = _open_part(s, point, start, end)
            if not window and reason is Reason.DELAY and s.memory.obstacles:
                # The search cannot look there, so it goes on from the last value.
                start = _next_step(s, point, frontier)
                window = _open_part(s, point, start, min(start + s.block, s.present))
            if not window:
                continue
            start, end = window
        yield Need(start, end, (point.code,), reason)


def _open_part(s: Situation, point: Point, start: Minute, end: Minute) -> Window | None:
    return s.first_open(point, _clear_of_mandate_edges(s, point, Spans.of(start, end)), 0, end)


def whole_windows(s: Situation, period: float, backing_off: float) -> Iterator[Need]:
    """Only what is sure to fill a window. A reply that stops short wastes a part of its call.

    Points with holes share the same windows, so that what lies between fills whole calls too.
    """
    for need in needs(s, period, backing_off):
        if need.reason is not Reason.LIVE:
            yield need
            continue
        point, start = s.coverage.points[need.points[0]], floor(need.start, s.block)
        is_closed = start < s.horizon or s.closed(point).overlaps(start, need.start)
        if is_closed or not _has_hole(s, point, need.start):
            start = need.start
        if start + s.block <= s.mature(s.frontier(point)):
            yield need._replace(start=start)


def _with_latest_search_first(due: list[_Turn]) -> list[_Turn]:
    """Points whose last value is being sought swap their places in the queue, end for end.

    So one search is finished before the next goes on, and shows the others where to look.
    """
    sought = sorted(turn for turn in due if turn.frontier.is_sought)
    swapped = [
        turn._replace(due_at=other.due_at)
        for turn, other in zip(sought, reversed(sought), strict=True)
    ]
    return [turn for turn in due if not turn.frontier.is_sought] + swapped


def due_time(s: Situation, frontier: Frontier, period: float, backing_off: float) -> Instant:
    newest, _, empty_from, read_at, moved_at, *_ = frontier
    if empty_from <= newest:
        # If the others have turned out to be as late, it is not overdue yet.
        overdue = read_at - max(moved_at, newest + (s.usual_delay or 0))
        # If all have stopped, the provider is late, and live reading has nothing else to do.
        is_provider_late = s.memory.moved_at < moved_at + HOUR and not s.calls_are_scarce
        longest = BLOCK if is_provider_late else _LONGEST_WAIT
        return read_at + max(period, min(backing_off * overdue, longest))
    if frontier.is_sought:
        return read_at
    # Its window was full, so it may be behind.
    behind = read_at - newest - frontier.likely_delay
    return read_at + period - (behind if behind > min(1.5 * period, _TOLERATED_LAG) else 0)


def _steps(
    s: Situation, point: Point, frontier: Frontier, period: float
) -> tuple[Minute, Minute, Reason]:
    step, start = s.policy.step, _next_step(s, point, frontier)
    if frontier.is_sought and frontier.empty_from - start > s.block:
        # A delay is most often the provider's, so the other points show where to look first.
        likely = floor(s.present - s.last_value_age - s.block + _COLLECTED_EVERY, step)
        is_open = likely < frontier.empty_from - s.block or s.has_passed(frontier.read_at, s.block)
        if s.last_value_age and start < likely and is_open:
            return likely, likely + step, Reason.DELAY
        # A short delay is likelier than a long one, so the middle is that of the ages' logarithms.
        age = sqrt((s.present - start) * max(s.present - frontier.empty_from, s.block))
        start = max(start, min(floor(s.present - int(age), step), frontier.empty_from - s.block))
        return start, min(start + step, s.present), Reason.DELAY
    if frontier.is_sought:
        return start, min(max(frontier.empty_from, start + step), s.present), Reason.DELAY
    if frontier.is_stalled:
        # With its last value in the window, "no data" shows as false.
        start -= step if start == point.valued_until and s.block > step else 0
        end = start + 2 * step if s.policy.limits.reach else s.present
        return min(start, s.present - step), min(end, s.present), Reason.STALLED
    end = min(s.present, max(start + step, _expected(s, frontier)))
    if end - start <= BLOCK + 2 * period:
        return min(start, end - step), end, Reason.LIVE
    # It is far behind, so the newest steps come first, and leave a hole.
    if s.calls_are_scarce:
        # No call may be wasted, so after their first value all points share the same windows.
        grid = s.block if frontier.newest else max(step, _COLLECTED_EVERY)
        start = max(start, floor(s.mature(frontier) - s.block, grid))
        return start, start + s.block, Reason.LIVE
    last_out = int(s.instant) - frontier.likely_delay - step
    start = min(end - max(int(period), 2 * _COLLECTED_EVERY), last_out)
    return floor(start, step), end, Reason.LIVE


def _next_step(s: Situation, point: Point, frontier: Frontier) -> Minute:
    """The first step after its last value that may be asked for."""
    start = max(frontier.newest, point.valued_until, s.recent, s.horizon)
    if point.barred or s.memory.obstacles:
        following = Spans.of(start, FOREVER) - s.closed(point)
        if point.barred.overlaps(start, FOREVER):
            if not following.overlaps(s.newest_step.start, FOREVER):
                return start
            following = _clear_of_mandate_edges(s, point, following)
        return following.start if following else start
    return start


def _clear_of_mandate_edges(s: Situation, point: Point, steps: Spans) -> Spans:
    """Without the steps in which a mandate may start or end, unless they are the newest."""
    return mandates.sure(s, point, steps) | steps.within(s.newest_step.start, FOREVER)


def _expected(s: Situation, frontier: Frontier) -> Minute:
    """Its values should end just before this."""
    return ceil(int(s.instant) - frontier.likely_delay + _COLLECTED_EVERY, s.policy.step)


def published_until(s: Situation, point: Point) -> Minute:
    """The end of the steps that are out, and that live reading will not come to."""
    frontier = s.frontier(point)
    newest = max(frontier.newest, point.valued_until, s.recent)
    resume = floor(_expected(s, frontier) - s.block, s.policy.step)
    is_far_behind = resume - newest > 2 * s.live_period()
    return resume if is_far_behind and not (frontier.is_stalled or frontier.is_sought) else newest


def caught_up(s: Situation) -> Iterator[Need]:
    """Where calls are few, a late meter's windows are all full, and so never test its delay."""
    if s.has_passed(s.memory.found_late_at, HOUR):
        frontiers, late = s.memory.frontiers, s.policy.publication_delay + LATE_BY
        full = (p for p in s.sound_points if p.code in frontiers and frontiers[p.code].is_full)
        for point in sorted(full, key=lambda each: frontiers[each.code].read_at):
            start = ceil(s.present - frontiers[point.code].delay + BLOCK, s.policy.step)
            window = Window(start, start + s.policy.step)
            if frontiers[point.code].delay > late and _open_part(s, point, *window):
                yield Need(*window, (point.code,), Reason.CAUGHT_UP)


def silent(s: Situation) -> Iterator[Need]:
    """A meter that has stopped may come back with a hole, at the usual delay."""
    # Where calls are needed elsewhere, it is asked for only once a whole window is due.
    is_busy = s.is_whole or not s.has_passed(s.memory.hole_read_at, BLOCK)
    return _beyond_last_value(s, s.is_silent, s.block if is_busy else s.live_period(), s.block)


def silent_soon(s: Situation) -> Iterator[Need]:
    """The same, for a call that has room. It only ever fills one up."""
    return _beyond_last_value(s, lambda frontier: frontier.is_stalled, 0, s.block)


def long_silent(s: Situation) -> Iterator[Point]:
    """They go along in live calls that have room, as they may come back at the others' delay."""
    if s.calls_are_scarce:
        # Steps that were asked for are owed their last chances, which scarce calls cannot spare.
        return
    for point in s.sound_points:
        if s.is_silent(s.frontier(point)):
            is_barred = point.barred.overlaps(point.valued_until, FOREVER)
            if not (is_barred or point.code in s.memory.past_suspects):
                yield point


def silent_past(s: Situation) -> Iterator[Need]:
    """The rest of a silence, so that each of its steps is named as missing."""
    return _beyond_last_value(s, s.is_silent, s.block, FOREVER)


def _beyond_last_value(
    s: Situation, has_stopped: Callable[[Frontier], bool], least: float, back: int
) -> Iterator[Need]:
    found = []
    for point in s.points:
        frontier = s.frontier(point)
        if has_stopped(frontier):
            end = s.mature(frontier)
            window = s.first_open(point, point.unread, max(point.valued_until, end - back), end)
            if window and (window.minutes >= least or (back > s.block and window.end < end)):
                found.append(Need(*window, (point.code,), Reason.SILENT))
    return iter(sorted(found))


def _has_hole(s: Situation, point: Point, before: Minute) -> bool:
    return point.unread.overlaps(max(s.oldest, point.first_seen), before)


def after_answer(s: Situation, point: Point, window: Window, valued_until: Minute) -> Frontier:
    """The point's frontier after a reply. `valued_until` is 0 if that held no value of it."""
    before, start = s.frontier(point), _next_step(s, point, s.frontier(point))
    # What a repair or an import has long since passed says nothing of the meter's delay.
    is_news = valued_until > max(before.newest, point.valued_until - 2 * s.block)
    if not is_news and window.end <= start < s.present:
        return before
    follows_on = window.start <= start
    after = before._replace(read_at=s.instant, ahead_by=0, burst=0)
    if is_news:
        delay = _delay(s, point, valued_until, follows_on=follows_on)
        after = after._replace(newest=valued_until, delay=delay, moved_at=s.instant)
    ends_search = before.is_sought and valued_until == before.empty_from
    if valued_until >= window.end and window.end < s.present and not ends_search:
        return _after_a_full_window(s, point, window, after)
    if not (is_news or follows_on):
        # Its last value lies somewhere before this window, unless nothing was due here.
        limit = before.empty_from if before.is_sought else _expected(s, before) - _COLLECTED_EVERY
        if before.is_stalled or window.start >= limit:
            return after if before.is_sought else before
        return after._replace(empty_from=window.start)
    age = max(0, int(s.instant) - after.newest)
    return after._replace(
        delay=age if is_news and age <= after.delay + BLOCK else after.delay,
        empty_from=after.newest,
        moved_at=after.moved_at or s.instant,
    )


def _delay(s: Situation, point: Point, newest: Minute, *, follows_on: bool) -> int:
    """The meter's delay, after a new value. That value's age is the most that it can be.

    An old value may be a dead meter's last, so age alone never raises it. It rises if the value
    was absent at the last read. While the meter is read by a guess, it takes the others' delay.
    """
    before = s.frontier(point)
    was_watched = (
        before.empty_from <= before.newest and point.valued_until <= before.newest + s.block
    )
    at_least = (s.usual_delay or 0) if before.ahead_by else 0
    if follows_on and was_watched:
        at_least = int(before.read_at) - max(before.newest + s.policy.step, newest - BLOCK)
    return max(0, min(max(before.delay, at_least), int(s.instant) - newest))


def _after_a_full_window(s: Situation, point: Point, window: Window, after: Frontier) -> Frontier:
    """There may be newer values. If that is a surprise, they are looked for at once."""
    before, age = s.frontier(point), s.instant - after.newest
    if before.is_sought and before.empty_from > after.newest:
        return after
    after = after._replace(empty_from=FOREVER)
    # Where calls are scarce, a window is full just from waiting its turn.
    is_gaining = before.ahead_by and age <= before.likely_delay + BLOCK / 2
    burst = before.burst + min(window.minutes, after.newest - before.newest)
    is_explained = burst <= HOUR or before.delay <= age <= before.delay + BLOCK
    if is_gaining and age > 3 * BLOCK and not is_explained:
        # Neither an hourly meter nor the known delay explains this, so the delay is sought afresh.
        return after._replace(delay=s.policy.publication_delay, empty_from=s.present)
    is_surprise = before.is_sought or before.is_stalled or after.newest >= _expected(s, before)
    if is_surprise or is_gaining or (before.ahead_by and age > after.delay + s.block):
        return after._replace(ahead_by=s.block, burst=burst)
    if age <= after.delay + _COLLECTED_EVERY and not _has_hole(s, point, window.start):
        # It may have been there sooner. But trying costs calls, which a hole needs more.
        return after._replace(delay=max(0, after.delay - 1))
    return after
