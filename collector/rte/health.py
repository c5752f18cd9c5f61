"""How an RTE source is doing. It is well if values arrive, whatever its calls return."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta

from collector.model.status import (
    CREDENTIALS_REFUSED,
    STANDBY,
    GapSummary,
    Gauge,
    Problem,
    SourceStatus,
)
from collector.model.time import in_minutes, to_datetime
from collector.rte import problems
from collector.rte.planning import backlog, repair
from collector.rte.planning.situation import Situation
from collector.rte.settings import RteSettings

_CLOCK_SKEW = Gauge("clock_skew_seconds", "How far the provider's clock is ahead of ours.")
_BACKFILL_REFUSED = Gauge(
    "backfill_refused", "1 while the provider refuses windows older than half an hour."
)
_REPAIR_BLOCKED = Gauge(
    "repair_blocked", "1 while a repairing source disagrees with the one that it repairs."
)
_SET_ASIDE = Gauge("set_aside", "Points and windows that are set aside, as they make calls fail.")


def diagnose(name: str, settings: RteSettings, s: Situation, gaps: GapSummary) -> SourceStatus:
    coverage, memory, step = s.coverage, s.memory, s.policy.step
    calls, slack = backlog.measure(s).calls, backlog.measure(s, "promised").slack
    is_blocked = repair.must_compare(s) and memory.direction != "unchecked"
    is_idle = repair.is_standing_by(s) or settings.sandbox
    usual_lag = None if is_idle else s.delay + step + in_minutes(s.live_period())
    down_since = None if settings.sandbox else _down_since(s, usual_lag)
    if down_since and slack is not None and s.newest > s.oldest:
        # Steps that were asked for in vain are no backlog, and yet they expire.
        slack = min(slack, timedelta(minutes=s.newest - s.oldest))
    delay = s.frontier.delay
    return SourceStatus(
        name,
        settings.kind,
        last_success=coverage.last_success,
        newest_value=to_datetime(s.newest - step) if s.newest else None,
        usual_lag_seconds=usual_lag and 60 * usual_lag,
        publication_delay_seconds=None if delay is None else round(60 * delay),
        down_since=down_since,
        backlog_calls=calls,
        caught_up_at=None if down_since or (is_blocked and calls) else backlog.finish(s, calls),
        expiry_slack_seconds=None if slack is None else slack.total_seconds(),
        next_expiry=gaps.next_expiry,
        load_ratio=0.0 if repair.is_standing_by(s) else s.load,
        points=dict(Counter(str(point.state) for point in coverage.points.values())),
        gap_minutes=gaps.minutes,
        expired_values=coverage.expired_values,
        lost_values=gaps.lost_values,
        problems=list(_problems(settings, s, slack, usual_lag, is_down=bool(down_since))),
        gauges={
            CREDENTIALS_REFUSED: memory.unauthorized,
            STANDBY: s.policy.repairs or settings.sandbox,
            _CLOCK_SKEW: memory.clock_skew,
            _BACKFILL_REFUSED: s.is_shallow,
            _REPAIR_BLOCKED: is_blocked,
            _SET_ASIDE: sum(obstacle.is_set_aside for obstacle in memory.obstacles),
        },
    )


def _down_since(s: Situation, usual_lag: int | None) -> datetime | None:
    """When the last values came, if none are coming."""
    is_failing = s.memory.failures > 1 and not (s.search and s.search.parts)
    is_stale = usual_lag is not None and problems.is_overdue(s, s.newest, usual_lag)
    if is_failing or (usual_lag and (is_stale or s.frontier.is_lost or problems.is_stopped(s))):
        started = min((point.first_seen for point in s.points), default=s.present)
        return s.coverage.last_success or to_datetime(started)
    return None


def _problems(
    settings: RteSettings,
    s: Situation,
    slack: timedelta | None,
    usual_lag: int | None,
    *,
    is_down: bool,
) -> Iterator[Problem]:
    if settings.sandbox:
        yield Problem("This is the sandbox, which collects nothing: remove `sandbox` to collect.")
        return
    yield from map(Problem, problems.of_calls(s, is_down=is_down))
    yield from map(Problem, problems.of_source(settings, s, slack))
    yield from problems.of_obstacles(s)
    if usual_lag and not s.policy.repairs:
        yield from problems.of_points(s, None if is_down else usual_lag)
