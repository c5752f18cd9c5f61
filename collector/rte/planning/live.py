"""The newest steps. Each point has a frontier of its own, so that no meter waits for another."""

from collections.abc import Iterator
from math import sqrt
from typing import NamedTuple

from collector.model.spans import Spans
from collector.model.time import FOREVER, HOUR, Minute, Window, ceil, floor
from collector.rte.planning import mandates
from collector.rte.planning.coverage import Point
from collector.rte.planning.memory import CLEAR, Frontier, Instant
from collector.rte.planning.needs import Need, Reason
from collector.rte.planning.situation import Situation

_COLLECTED_EVERY = 5
_SILENT_AFTER = 70
"""Minutes. Until then, a meter that has stopped may be one that publishes hourly."""
_LONGEST_WAIT = 2 * HOUR


class _Turn(NamedTuple):
    """A point that is due a live call. Turns sort in the order in which they are served."""

    strikes: int
    due_at: Instant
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
        due_at = due_time(frontier, period, backing_off) if frontier.read_at <= now + 1 else 0
        is_disputed = point.disputed.edges and mandates.awaits_a_probe(s, point, frontier.newest)
        if due_at <= now and not (point.has_left or is_disputed):
            strikes = max(1, suspects.get(point.code, CLEAR).strikes)
            due.append(_Turn(strikes, due_at, point.code, point, frontier))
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
    """Only what is sure to fill a window. A reply that stops short wastes a part of its call."""
    for need in needs(s, period, backing_off):
        frontier = s.frontier(s.coverage.points[need.points[0]])
        if need.reason is not Reason.LIVE or need.start + s.block <= s.mature(frontier):
            yield need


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


def due_time(frontier: Frontier, period: float, backing_off: float) -> Instant:
    newest, delay, empty_from, read_at, moved_at, _ = frontier
    if empty_from <= newest:
        return read_at + max(period, min(backing_off * (read_at - moved_at), _LONGEST_WAIT))
    return min(newest + delay, read_at) + period if empty_from == FOREVER else read_at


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
    if end - start <= s.block + 2 * period:
        return min(start, end - step), end, Reason.LIVE
    # It is far behind, so the newest steps come first, and leave a hole.
    if s.load > 0.5:
        # No call may be wasted, so skip a whole number of windows.
        last = floor(s.mature(frontier) - s.block, max(step, _COLLECTED_EVERY))
        start = start + floor(last - start, s.block) if frontier.newest else last
        return start, start + s.block, Reason.LIVE
    return floor(end - max(int(period), 2 * _COLLECTED_EVERY), step), end, Reason.LIVE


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
    return ceil(int(s.instant) - frontier.delay + _COLLECTED_EVERY, s.policy.step)


def published_until(s: Situation, point: Point) -> Minute:
    """The end of the steps that are out, and that live reading will not come to."""
    frontier = s.frontier(point)
    newest = max(frontier.newest, point.valued_until, s.recent)
    resume = floor(_expected(s, frontier) - s.block, s.policy.step)
    is_far_behind = resume - newest > 2 * s.live_period()
    return resume if is_far_behind and not (frontier.is_stalled or frontier.is_sought) else newest


def silent(s: Situation) -> Iterator[Need]:
    """A meter that has stopped may come back with a hole, at its usual delay."""
    least = s.block if s.is_whole else s.live_period()
    return _beyond_last_value(s, _SILENT_AFTER, least, s.block)


def silent_soon(s: Situation) -> Iterator[Need]:
    """The same, for a call that has room. It only ever fills one up."""
    return _beyond_last_value(s, 0, 0, s.block)


def silent_past(s: Situation) -> Iterator[Need]:
    """The rest of a silence, so that each of its steps is named as missing."""
    return _beyond_last_value(s, _SILENT_AFTER, s.block, FOREVER)


def _beyond_last_value(s: Situation, silence: float, least: float, back: int) -> Iterator[Need]:
    found = []
    for point in s.points:
        frontier = s.frontier(point)
        if frontier.is_stalled and s.has_passed(frontier.moved_at, silence):
            end = s.mature(frontier)
            window = s.first_open(point, point.unread, max(point.valued_until, end - back), end)
            if window and (window.minutes >= least or (back > s.block and window.end < end)):
                found.append(Need(*window, (point.code,), Reason.SILENT))
    return iter(sorted(found))


def _has_hole(s: Situation, point: Point, before: Minute) -> bool:
    return point.unread.overlaps(max(s.oldest, point.first_seen), before)


def after_answer(s: Situation, point: Point, window: Window, valued_until: Minute) -> Frontier:
    """The point's frontier after a reply. `valued_until` is 0 if that held no value of it."""
    before, now = s.frontier(point), s.instant
    newest, delay, empty_from, read_at, moved_at, was_ahead = before
    start = _next_step(s, point, before)
    # What a repair or an import has long since passed says nothing of the meter's delay.
    is_news = valued_until > max(newest, point.valued_until - 2 * s.block)
    if not is_news and window.end <= start < s.present:
        return before
    follows_on = window.start <= start
    if is_news:
        newest, moved_at = valued_until, now
    if valued_until >= window.end and window.end < s.present:
        if before.is_sought and empty_from > newest:
            return Frontier(newest, delay, empty_from, now, moved_at)
        is_ahead = before.is_sought or before.is_stalled or newest >= _expected(s, before)
        # Where calls are scarce, a window is full just from waiting its turn.
        was_ahead = was_ahead and now - newest <= delay + s.block / 2
        if was_ahead and s.present - newest > 3 * s.block:
            return Frontier(newest, s.policy.publication_delay, s.present, now, moved_at)
        if is_ahead or was_ahead:
            # One more window may be there already.
            delay = max(0, int(now) - newest - s.block)
        elif now - newest <= delay + _COLLECTED_EVERY and not _has_hole(s, point, window.start):
            # It may have been there sooner. But trying costs calls, which a hole needs more.
            delay = max(0, delay - 1)
        return Frontier(newest, delay, FOREVER, now, moved_at, is_ahead or was_ahead)
    if not (is_news or follows_on):
        limit = empty_from if before.is_sought else _expected(s, before) - _COLLECTED_EVERY
        if before.is_stalled or window.start >= limit:
            return before._replace(read_at=now) if before.is_sought else before
        return Frontier(newest, delay, window.start, now, moved_at)
    # A last value that is old shows a delay only once it is seen to move: the meter may be dead.
    was_watched = empty_from <= before.newest and point.valued_until <= before.newest + s.block
    has_moved = follows_on and read_at and was_watched
    if is_news and (now - newest <= delay + s.block or (has_moved and now - read_at <= HOUR)):
        delay = max(0, int(now) - newest)
    elif is_news and has_moved:
        # It came at some time since the last read, which is long ago.
        delay = max(delay, int(read_at) - newest)
    elif was_ahead and not is_news:
        delay = max(0, int(moved_at) - newest)
    return Frontier(newest, delay, newest, now, moved_at or now)
