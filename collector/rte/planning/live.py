"""Reading the newest steps."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from collector.model.calls import Call, Purpose
from collector.model.spans import Spans
from collector.model.time import Minute, Window, floor
from collector.rte.planning.coverage import Point
from collector.rte.planning.policy import LAST_CHANCE_AGE
from collector.rte.planning.situation import Situation

_NEVER = datetime.min.replace(tzinfo=UTC)
_FEW_PASSES = 5


def read(s: Situation, period: timedelta) -> Call | None:
    """A call for the points that have waited longest, if any has waited for the period."""
    if due := _waiting(s, period):
        return _call(s, due)
    is_empty = s.is_whole and not any(_is_open(s, point) for point in s.points)
    if is_empty and s.has_passed(s.memory.surveyed_at, period):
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
    start = floor(s.mature - s.block, s.block)
    is_afresh = call.window.start == s.resume and start >= s.horizon
    return replace(call, window=Window(start, start + s.block)) if is_afresh else call


def survey(s: Situation) -> Call | None:
    """Where calls name their points, one step of the whole perimeter shows which there are."""
    wait = timedelta(hours=1) if s.points else 10 * s.policy.interval
    if s.policy.follows_perimeter and not s.is_whole and s.has_passed(s.memory.surveyed_at, wait):
        return Call(Purpose.PROBE, s.newest_step, ())
    return None


def survey_past(s: Situation) -> Call | None:
    """A point that joins the perimeter and publishes very late shows only in an old step."""
    start = floor(s.present - LAST_CHANCE_AGE, s.policy.step)
    is_possible = s.policy.follows_perimeter and not s.memory.survey_error
    is_due = is_possible and s.has_passed(s.memory.past_surveyed_at, timedelta(hours=1))
    if is_due and start not in s.postponed and any(p.since <= start for p in s.points):
        return Call(Purpose.RECHECK, Window(start, start + s.policy.step), ())
    return None


def surveyed(s: Situation, call: Call, error: str | None) -> Situation:
    """Any call for the whole perimeter serves as a survey."""
    if call.window.start <= s.present - LAST_CHANCE_AGE:
        return s.remembering(past_surveyed_at=s.now)
    is_new = call.purpose in (Purpose.LIVE, Purpose.PROBE)
    return s.remembering(surveyed_at=s.now, survey_error=error) if is_new else s


def place(s: Situation, point: Point) -> Minute:
    """Where live reading takes a point up: at its first unread step that is not too far behind."""
    for start, end in point.unread.within(s.behind - 1, s.present):
        if start >= s.behind or end == s.present:
            steps = Spans.of(start if start >= s.behind else s.resume, end) - s.postponed
            if steps:
                return steps.start
    return s.present


def reads_after(
    s: Situation, call: Call, after: Mapping[str, Point]
) -> tuple[tuple[datetime, tuple[str, ...]], ...]:
    """When each point counts as last read live, once a call has been answered."""
    if call.purpose is not Purpose.LIVE:
        return s.memory.live_reads
    live_at = dict(s.live_at)
    for code in after.keys() & (call.points or after):
        point = s.coverage.points.get(code) or Point(code, after[code].since, s.present)
        if place(s, point) >= call.window.start:
            # A first read looks well behind. If it came back full, a second gets the newest steps.
            was_first = point.unread_from < s.behind or code not in live_at
            was_full = call.window.end <= min(after[code].valued_until, s.present - 1)
            again = was_first and was_full and s.passes <= _FEW_PASSES
            live_at[code] = s.now - s.live_period(catching_up=True) if again else s.now
    reads = defaultdict(list)
    for code, moment in sorted(live_at.items()):
        reads[moment].append(code)
    return tuple((moment, tuple(codes)) for moment, codes in reads.items())


def _waiting(s: Situation, period: timedelta) -> list[Point]:
    recent = {c for at, codes in s.memory.live_reads if not s.has_passed(at, period) for c in codes}
    return [point for point in s.points if point.code not in recent and _is_open(s, point)]


def _is_open(s: Situation, point: Point) -> bool:
    return not (point.has_left or (point.barred and point.barred.end > s.behind))


def _call(s: Situation, due: list[Point]) -> Call:
    chosen = s.companions(s.resume, _longest_waiting(s, due))
    start = min(place(s, point) for point in chosen)
    if len(chosen) < s.group:
        # Room that is left goes to whoever is next, which also brings split groups back together.
        codes = {point.code for point in chosen}
        chosen += _longest_waiting(
            s, (p for p in s.points if p.code not in codes and _is_open(s, p))
        )
    # With nothing unread the call is still made: it shows that the source is alive.
    return s.call(Purpose.LIVE, start if start < s.present else s.resume, s.present, chosen)


def _longest_waiting(s: Situation, points: Iterable[Point]) -> list[Point]:
    return sorted(points, key=lambda point: (s.live_at.get(point.code, _NEVER), point.code))
