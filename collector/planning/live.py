"""Reading the newest steps."""

from datetime import UTC, datetime, timedelta

from collector.model.calls import Call, Purpose
from collector.model.coverage import Point
from collector.model.time import FOREVER, Minute, Window, floor, in_minutes
from collector.planning.situation import Situation

_NEVER = datetime.min.replace(tzinfo=UTC)


def read(s: Situation, period: timedelta) -> Call | None:
    """A call for the points that have waited longest, if any has waited for the period."""
    resume = max(s.horizon, floor(min(s.mature - 5, s.present - s.slot), s.policy.step))
    if s.slot < 30:
        resume = max(resume, s.mature - s.policy.step)
    behind = max(s.horizon, resume - max(10, 2 * in_minutes(s.live_period())))
    points = [p for p in s.points if not (p.has_left or p.barred.overlaps(behind, FOREVER))]
    if not points and s.is_whole and s.has_passed(s.coverage.memory.surveyed_at, period):
        return s.call(Purpose.LIVE, resume, s.present, ())
    due = [p for p in points if s.has_passed(p.live_at, period)]
    if not due:
        return None

    # Suspects come last, so that the search among them holds up no one.
    suspects = s.suspects(live=True)
    due.sort(key=lambda point: (point.code in suspects, point.live_at or _NEVER, point.code))
    # After a failure another group goes first, in case the fault lies with these points.
    turn = s.coverage.memory.failures % s.passes * s.group
    due = due[turn:] + due[:turn]
    # Room that is left goes to whoever is next, which also brings split groups back together.
    if len(due) < s.group:
        waiting = [p for p in points if not s.has_passed(p.live_at, period)]
        due += sorted(waiting, key=lambda point: (point.live_at or _NEVER, point.code))

    chosen = s.companions(Purpose.LIVE, due)
    starts = [_first_unread(point, behind, s.present, resume) for point in chosen]
    start = min(starts)
    return s.call(Purpose.LIVE, start, s.present, chosen) if start < s.present else None


def survey(s: Situation) -> Call | None:
    """Where the perimeter is too large for a full call, one step of it still shows its points."""
    memory = s.coverage.memory
    wait = timedelta(hours=1) if s.points else 10 * s.policy.interval
    if s.policy.follows_perimeter and not s.is_whole and s.has_passed(memory.surveyed_at, wait):
        start = max(s.mature - s.policy.step, s.present - 25 if s.is_shallow else 0)
        start = floor(start, s.policy.step)
        return Call(Purpose.PROBE, Window(start, start + s.policy.step), ())
    return None


def _first_unread(point: Point, behind: Minute, present: Minute, resume: Minute) -> Minute:
    """Where live reading left off. A hole that opens further behind is the backfill's."""
    for start, end in point.unread.within(behind - 1, present):
        if start >= behind:
            return start
        if end == present:
            return resume
    return present
