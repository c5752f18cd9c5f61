"""The publication frontier: how late the provider is, measured from what its replies hold."""

from dataclasses import replace
from datetime import timedelta
from math import sqrt
from statistics import median_high

from collector.model.batch import Batch
from collector.model.calls import Call, Purpose
from collector.model.spans import Spans
from collector.model.time import DAY, FOREVER, HOUR, Minute, Window, floor, to_minute
from collector.rte.planning.memory import Frontier
from collector.rte.planning.policy import GUIDE_DELAY
from collector.rte.planning.situation import Situation

_SPREAD = 35
"""Minutes by which a meter may trail the usual one. One that is slower is a straggler."""
_STALL = timedelta(minutes=20)


def search(s: Situation) -> Call | None:
    """Ask for what follows the newest value. If all of it is there, halve the time that is left."""
    if not _is_sought(s):
        return None
    start, empty_from = _newest(s), s.frontier.empty_from
    pause = (10 if s.newest > s.recent else 60) * s.policy.interval
    if empty_from is None and not s.has_passed(s.frontier.searched_at, pause):
        return None
    if s.newest <= s.recent:
        empty_from = empty_from or s.resume
    if empty_from and empty_from - start > s.block:
        # A short delay is likelier than a long one, so the middle is that of the ages' logarithms.
        age = sqrt((s.present - start) * max(s.present - empty_from, GUIDE_DELAY))
        start = max(start, min(floor(s.present - int(age), s.policy.step), empty_from - s.block))
    if start in s.postponed or start >= s.present:
        return None
    if not s.points and s.policy.follows_perimeter:
        end = start + (s.block if s.is_whole else s.policy.step)
        return Call(Purpose.PROBE, Window(start, min(end, s.present)), ())
    if not (points := s.liveliest(Window(start, start + s.block))):
        return None
    if (searches := s.frontier.searches) % 2 and not s.is_whole:
        # One dead point can make a whole call say "no data".
        points = [points[searches // 2 % min(len(points), 3)]]
    # A long window still finds the frontier if the next steps are never published.
    return s.call(Purpose.PROBE, start, s.present, points)


def observe(s: Situation, call: Call, batch: Batch) -> Situation:
    """The same moment, with what a reply shows of the frontier."""

    def is_edge(end: Minute) -> bool:
        """A meter whose values fill the window may have later ones."""
        return end < call.window.end or end == s.present

    ends = newest_by_point(s, batch)
    news = {code: end for code, end in ends.items() if _is_news(s, code, end)}
    edges = {code: end for code, end in news.items() if is_edge(end)}
    is_live = call.purpose is Purpose.LIVE or (call.purpose is Purpose.PROBE and not s.points)
    frontier = s.frontier
    # Where half of the meters fill the window, the frontier is theirs, and lies beyond it.
    is_within = edges and is_edge(median_high(ends.values()))
    if is_within and _shows_frontier(s, edges, is_expected=is_live or _is_sought(s)):
        usual, held = _delay(s, middle := median_high(edges.values())), _faded(s)
        held = held if held and held <= usual + _SPREAD else None
        frontier = Frontier(usual, held, s.now, middle, moved_at=s.now)
    elif call.purpose is Purpose.PROBE and call == search(s):
        frontier = _narrowed(s, call, max(ends.values(), default=0))
    elif is_live and news:
        frontier = replace(frontier, is_lost=False, moved_at=s.now)
    elif is_live and call.window.start < s.mature and s.has_passed(frontier.moved_at, _STALL):
        # The provider may come back on time, so live reading goes back to the first guess.
        frontier = replace(frontier, usual_delay=None, delay=None, is_lost=True)
    if frontier.usual_delay is not None:
        limit = frontier.usual_delay + _SPREAD
        delays = [delay for edge in edges.values() if (delay := _delay(s, edge)) <= limit]
        frontier = replace(frontier, delay=max([frontier.delay or 0, *delays]))
    if frontier == s.frontier:
        return s
    after = s.remembering(frontier=frontier)
    was_found = frontier.seen_at == s.now and (s.frontier.is_lost or after.delay > s.delay + 15)
    unsure_from = floor((s.frontier.seen_until or s.newest) - _SPREAD, s.policy.step)
    return _taken_back(after, unsure_from) if was_found else after


def published_until(s: Situation, batch: Batch) -> Minute:
    """The end of the steps that are known to be out for every meter but a straggler."""
    return min(s.mature, max([s.newest, *newest_by_point(s, batch).values()]) - _SPREAD)


def newest_by_point(s: Situation, batch: Batch) -> dict[str, Minute]:
    """The end of each point's newest value in a reply."""
    ends: dict[str, Minute] = {}
    for curve in batch:
        if curve.valued and curve.series.resolution == s.policy.step:
            ends[curve.series.point] = max(ends.get(curve.series.point, 0), curve.valued.end)
    return ends


def _is_news(s: Situation, code: str, end: Minute) -> bool:
    """While the frontier is lost, a repairing source may store each value just before this one."""
    known = point.valued_until if (point := s.coverage.points.get(code)) else 0
    has_moved = s.frontier.is_lost and end > s.frontier.seen_until + _SPREAD
    return end > known or (end == known and has_moved and s.policy.has_repairer)


def _is_sought(s: Situation) -> bool:
    """A provider that was late may have caught up, which windows that come back full hide."""
    wait = max(_STALL, 2 * s.live_period())
    may_be_earlier = s.delay > GUIDE_DELAY + 10 and s.has_passed(s.frontier.seen_at, wait)
    return not s.is_shallow and (s.frontier.is_lost or (may_be_earlier and s.newest > s.behind))


def _newest(s: Situation) -> Minute:
    """The frontier lies after this step, if it is worth finding."""
    earliest = floor(s.present - DAY - HOUR, s.policy.step) if s.frontier.is_lost else s.mature
    # One step that is known to be there shows whether "no data" is the truth.
    return max(s.newest - s.policy.step, s.horizon, earliest)


def _narrowed(s: Situation, call: Call, valued_until: Minute) -> Frontier:
    frontier, (start, end) = s.frontier, call.window
    if valued_until >= end > s.newest:
        # Values well past a step that was empty mean that the provider may have caught up.
        is_beyond = end >= (frontier.empty_from or 0) + s.block // 2
        return replace(frontier, empty_from=s.present if is_beyond else frontier.empty_from)
    if start > _newest(s) and not valued_until:
        return replace(frontier, empty_from=start)
    return replace(frontier, empty_from=None, searched_at=s.now, searches=frontier.searches + 1)


def _shows_frontier(s: Situation, edges: dict[str, Minute], *, is_expected: bool) -> bool:
    """Whether these points are as late as the provider, and not stragglers."""
    middle = median_high(edges.values())
    if _delay(s, middle) > DAY:
        return False
    stragglers = {point.code for point in s.points if point.is_straggler}
    if is_expected and (edges.keys() - stragglers or middle > s.mature + _SPREAD):
        return sum(point.valued_until > middle + _SPREAD for point in s.points) < len(edges)
    # Where most points straggle, the provider is late and the others are early.
    served = sum(not point.is_refused for point in s.points)
    return bool(edges.keys() & stragglers) and 2 * len(stragglers) > served


def _delay(s: Situation, edge: Minute) -> int:
    return max(0, to_minute(s.now) - edge)


def _faded(s: Situation) -> float | None:
    """Not every reply holds the slowest meter, so its delay is forgotten by a minute in ten."""
    delay, seen_at = s.frontier.delay, s.frontier.seen_at
    return delay - abs(s.now - seen_at) / timedelta(minutes=10) if delay and seen_at else None


def _taken_back(s: Situation, start: Minute) -> Situation:
    """Steps that were asked for before they were published are unread, and not missing."""
    points = {
        code: replace(
            point,
            asked=point.asked - Spans.of(max(start, point.valued_until), FOREVER),
            since=point.since if s.policy.repairs else min(point.since, s.resume),
        ).labelled()
        for code, point in s.coverage.points.items()
        if not point.has_left
    }
    return replace(s, coverage=replace(s.coverage, points=s.coverage.points | points))
