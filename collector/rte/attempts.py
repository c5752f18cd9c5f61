"""When a step that a point lacks should next be asked for, if all goes as planned."""

from datetime import datetime, timedelta

from collector.model.time import Minute, floor, to_datetime
from collector.rte.planning import backlog, mandates, obstacles, repair, rereads
from collector.rte.planning.coverage import Point
from collector.rte.planning.policy import LAST_CHANCE_AGE, MARGIN, SOAP_REACH
from collector.rte.planning.situation import Situation


def next_attempt(s: Situation, point: Point, step: Minute) -> datetime | None:
    if (due := _due_at(s, point, step)) is None:
        return None
    due = max(
        due, s.now, (s.memory.failed_at or s.now) + s.memory.back_off * bool(s.memory.failures)
    )
    reach = s.policy.limits.reach
    return None if reach and due > to_datetime(step + reach - MARGIN) else due


def _due_at(s: Situation, point: Point, step: Minute) -> datetime | None:
    if step in point.refused:
        is_tried = point.is_refused and not point.has_left and step >= point.refused.edges[-2]
        return mandates.try_again_at(s, point) if is_tried else None
    if step not in point.lacking and step not in point.backfill_pending:
        return None
    for obstacle in s.memory.obstacles:
        if (
            obstacle.is_set_aside
            and obstacle.point in (None, point.code)
            and step in range(*obstacle.window)
        ):
            return obstacles.retry_at(s, obstacle)
    if step in point.doubtful:
        return _reread_at(s, point, step)
    if repair.is_standing_by(s) and not (point.has_left or step in point.backfill_pending):
        return to_datetime(step + SOAP_REACH - MARGIN)
    if step >= s.behind:
        live_at = s.live_at.get(point.code)
        published = to_datetime(step + s.policy.step + (s.frontier.usual_delay or s.delay))
        return max(published, live_at + s.live_period() if live_at else s.now)
    # The backlog is read oldest first.
    owed = [steps for _, steps in backlog.owed(s, "all")]
    share = sum(steps.within(0, step).minutes for steps in owed) / max(
        1, sum(x.minutes for x in owed)
    )
    return backlog.finish(s, round(share * backlog.measure(s).calls)) or to_datetime(
        step + LAST_CHANCE_AGE
    )


def _reread_at(s: Situation, point: Point, step: Minute) -> datetime | None:
    block = floor(step, s.block)
    if (reread := point.rereads.get(block)) is None:
        return None
    times = [rereads.ladder_due_at(s, block, reread)]
    if point.is_straggler and step in point.silence:
        times.append(to_datetime(step) + timedelta(minutes=s.present - point.valued_until))
    if (last_chance := to_datetime(block + LAST_CHANCE_AGE)) > reread.asked_at:
        times.append(last_chance)
    return min(times)
