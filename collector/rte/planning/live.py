"""Reading the newest steps."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from collector.model.calls import Call, Purpose
from collector.model.time import Minute, Window, floor
from collector.rte.planning.coverage import Point
from collector.rte.planning.situation import Situation

_NEVER = datetime.min.replace(tzinfo=UTC)
_FEW_PASSES = 5


def read(s: Situation, period: timedelta) -> Call | None:
    """A call for the points that have waited longest, if any has waited for the period."""
    if due := _waiting(s, period):
        return _call(s, due)
    is_empty = s.is_whole and not any(_is_open(s, point) for point in s.points)
    if is_empty and s.has_passed(s.coverage.memory.surveyed_at, period):
        return s.call(Purpose.LIVE, s.resume, s.present, ())
    return None


def read_again(s: Situation) -> Call | None:
    """With a slot to spare, read the points that may have published something since."""
    wait = min(50 * s.policy.interval, timedelta(seconds=55))
    # A dead meter would hold the window back, and the others' newest steps out of it.
    due = [
        point
        for point in _waiting(s, wait)
        if (start := place(s, point)) < s.present and start - 1 not in point.doubtful
    ]
    return _call(s, due) if due else None


def without_waste(s: Situation, call: Call) -> Call:
    """Between the guard's calls, every live read starts afresh, and would save the guard nothing.

    A window that is all mature, on a fixed grid, saves it one call: so the backlog still shrinks.
    """
    start = floor(s.mature - s.slot, s.slot)
    is_afresh = call.window.start == s.resume and start >= s.horizon
    return replace(call, window=Window(start, start + s.slot)) if is_afresh else call


def survey(s: Situation) -> Call | None:
    """Where the perimeter is too large for a full call, one step of it still shows its points."""
    memory = s.coverage.memory
    wait = timedelta(hours=1) if s.points else 10 * s.policy.interval
    if s.policy.follows_perimeter and not s.is_whole and s.has_passed(memory.surveyed_at, wait):
        return Call(Purpose.PROBE, newest_step(s), ())
    return None


def newest_step(s: Situation) -> Window:
    """The newest step that should have a value, or else the oldest that may be asked for alone."""
    end = max(s.mature, floor(s.present - 20, s.policy.step) if s.is_shallow else 0)
    return Window(end - s.policy.step, end)


def place(s: Situation, point: Point) -> Minute:
    """Where live reading takes a point up: at its first unread step that is not too far behind."""
    for start, end in point.unread.within(s.behind - 1, s.present):
        if start >= s.behind:
            return start
        if end == s.present:
            return s.resume
    return s.present


def read_at(s: Situation, point: Point, call: Call, valued_until: Minute) -> datetime | None:
    """When a point counts as last read live, once a call has been answered."""
    if call.purpose is not Purpose.LIVE or place(s, point) < call.window.start:
        return point.live_at
    # A first read looks well behind. If it came back full, a second fetches the newest steps.
    was_first = point.frontier < s.behind or point.live_at is None
    was_full = call.window.end <= min(valued_until, s.present - 1)
    if was_first and was_full and s.passes <= _FEW_PASSES:
        return s.now - s.live_period(catching_up=True)
    return s.now


def _waiting(s: Situation, period: timedelta) -> list[Point]:
    over = {moment for moment in {p.live_at for p in s.points} if s.has_passed(moment, period)}
    return [point for point in s.points if point.live_at in over and _is_open(s, point)]


def _is_open(s: Situation, point: Point) -> bool:
    return not (point.has_left or (point.barred and point.barred.end > s.behind))


def _call(s: Situation, due: list[Point]) -> Call:
    # Suspects come last, so that the search among them holds up no one.
    suspects = s.suspects(live=True)
    queue = sorted(_longest_waiting(due), key=lambda point: point.code in suspects)
    # After a failure another group goes first, in case the fault lies with these points.
    turn = s.coverage.memory.failures % s.passes * s.group
    chosen = s.companions(Purpose.LIVE, queue[turn:] + queue[:turn])
    start = min(place(s, point) for point in chosen)
    if len(chosen) < s.group:
        # Room that is left goes to whoever is next, which also brings split groups back together.
        codes = {point.code for point in chosen}
        chosen += _longest_waiting(p for p in s.points if p.code not in codes and _is_open(s, p))
    # With nothing unread the call is still made: it shows that the source is alive.
    return s.call(Purpose.LIVE, start if start < s.present else s.resume, s.present, chosen)


def _longest_waiting(points: Iterable[Point]) -> list[Point]:
    return sorted(points, key=lambda point: (point.live_at or _NEVER, point.code))
