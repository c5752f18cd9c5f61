"""How many calls the backlog takes, and whether they come in time."""

from collections import Counter
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Literal, NamedTuple

from collector.model.spans import NOTHING, Spans
from collector.model.time import FOREVER, Minute, ceil, floor
from collector.rte.planning import live, mandates, retries
from collector.rte.planning.coverage import Point
from collector.rte.planning.memory import Instant
from collector.rte.planning.policy import MARGIN, SOAP_REACH
from collector.rte.planning.repair import is_standing_by
from collector.rte.planning.situation import BLOCK, Situation

Part = Literal["all", "promised", "wanted"]
"""`promised` came after a point was first seen. `wanted` is what `collector backfill` asked for."""


class Backlog(NamedTuple):
    calls: int
    slack: float | None
    """Minutes for which all work could pause before a step expired. None if none ever does."""
    loss_from: Minute | None = None
    """When the first step will expire unread, if the calls do not suffice."""


def owed(s: Situation, part: Part) -> Counter[Spans]:
    """Each set of unread steps, and how many points lack just those."""
    forgotten = int(s.instant) - SOAP_REACH + MARGIN if is_standing_by(s) else FOREVER
    found: Counter[Spans] = Counter()
    for point in s.points:
        first = ceil(point.first_seen, s.policy.step) if part == "promised" else 0
        steps = point.unread.within(max(first, s.oldest), live.published_until(s, point))
        if part == "wanted" or (steps and steps.start >= forgotten and not point.has_left):
            steps = NOTHING
        if part != "promised":
            steps |= point.backfill_pending.within(s.oldest, s.present)
        if steps and (steps := mandates.sure(s, point, steps) - s.closed(point)):
            found[steps] += 1
    return found


def measure(s: Situation, part: Part = "all") -> Backlog:
    needs = owed(s, part)
    start = min((steps.start for steps in needs), default=s.newest_step.end)
    group = len(s.points) if s.is_whole else s.group
    span = s.block if s.is_whole else s.span(max(1, min(needs.total(), group)))
    calls = [-(-points // group) for points in _points_by_window(needs, start, span)]
    if s.policy.limits.reach is None:
        return Backlog(sum(calls), None)
    spare = start - s.oldest
    slacks = [spare + n * span - done * s.call_time for n, done in enumerate(accumulate(calls))]
    # A window may be read for some points while it expires for others, so one is allowed for.
    late = next((n * span for n, slack in enumerate(slacks) if slack < -span), None)
    least = min(slacks, default=spare)
    if late is None and s.load > 1:
        # Every minute then adds to the backlog.
        late = int(max(0, least) / (s.load - 1)) - spare
    return Backlog(sum(calls), least, None if late is None else s.present + spare + late)


def _points_by_window(needs: Counter[Spans], start: Minute, span: int) -> list[int]:
    """Lay windows end to end from the oldest step, and count the points that need each."""
    changes: Counter[int] = Counter()
    for steps, points in needs.items():
        counted = 0
        for run in steps:
            first, last = (run.start - start) // span, -((start - run.end) // span)
            changes[max(first, counted)] += points
            changes[counted := last] -= points
    return list(accumulate(changes[n] for n in range(max(changes, default=0))))


def finish(s: Situation, calls: int) -> datetime | None:
    """When so many calls will be done, beside live reading. None if that leaves no room."""
    if not calls:
        return s.now
    live_share = s.passes * s.call_time / s.live_period(catching_up=True)
    share = 1 if is_standing_by(s) else 1 - live_share
    return s.now + timedelta(minutes=calls * s.call_time / share) if share > 0 else None


def next_attempt(s: Situation, point: Point, step: Minute) -> datetime | None:
    """When a step that a point lacks should next be asked for. None if it never will be."""
    if (due_at := _due_at(s, point, step)) is None:
        return None
    wait = s.memory.trouble.wait if s.memory.trouble else 0
    due_at = max(due_at, s.instant, s.memory.called_at + wait)
    if due_at >= step + (s.policy.limits.reach or FOREVER) - MARGIN or due_at >= FOREVER:
        return None
    return s.now + timedelta(minutes=due_at - s.instant)


def _due_at(s: Situation, point: Point, step: Minute) -> Instant | None:
    if step in point.refused:
        is_newest = point.is_refused and step >= point.refused.edges[-2]
        is_tried = not point.has_left and (is_newest or not s.policy.limits.names_culprits)
        return mandates.retry_at(s, point) if is_tried else None
    if step not in point.lacking and step not in point.backfill_pending:
        return None
    for obstacle in s.memory.obstacles:
        if obstacle.point in (None, point.code) and step in range(*obstacle.window):
            return retries.retry_at(s, obstacle)
    if step in point.doubtful:
        return reread.due_at if (reread := point.rereads.get(floor(step, BLOCK))) else None
    if is_standing_by(s) and not (point.has_left or step in point.backfill_pending):
        return step + SOAP_REACH - MARGIN
    if step >= live.published_until(s, point):
        frontier = s.frontier(point)
        published = step + s.policy.step + frontier.delay
        return max(published, live.due_time(s, frontier, s.live_period(), 0))
    needs = owed(s, "all").items()
    before = sum(steps.within(0, step).minutes * points for steps, points in needs)
    share = before / max(1, sum(steps.minutes * points for steps, points in needs))
    done = finish(s, round(share * measure(s).calls))
    return done.timestamp() / 60 if done else step + SOAP_REACH - 60
