"""How an RTE source is doing. It is well if values arrive, whatever its calls return."""

from collections import Counter
from datetime import UTC, datetime
from math import ceil

from collector.model.status import (
    CREDENTIALS_REFUSED,
    REPAIR_BLOCKED,
    STANDBY,
    GapSummary,
    Gauge,
    SourceStatus,
)
from collector.model.time import FOREVER, Minute, to_datetime
from collector.rte import problems
from collector.rte.planning import forecast, repair, strikes
from collector.rte.planning.policy import GUIDE_DELAY
from collector.rte.planning.situation import Situation
from collector.rte.settings import RestSettings, RteSettings

_CLOCK_SKEW = Gauge("clock_skew_seconds", "How far the provider's clock is ahead of ours.")
_BACKFILL_REFUSED = Gauge(
    "backfill_refused", "1 while the provider refuses windows older than half an hour."
)
_SET_ASIDE = Gauge("set_aside", "Points and windows that are set aside, as they make calls fail.")


def diagnose(name: str, settings: RteSettings, s: Situation, gaps: GapSummary) -> SourceStatus:
    coverage, step = s.coverage, s.policy.step
    calls, promised = forecast.measure(s).calls, forecast.measure(s, "promised")
    is_blocked = repair.must_compare(s) and s.memory.direction != "unchecked"
    is_idle = repair.is_standing_by(s) or settings.sandbox
    if is_idle and not (calls or repair.must_compare(s)):
        # With nothing to read it will not call again, so its last failures are history.
        s = s.remembering(trouble=None)
    delay, newest = s.usual_delay, max((p.valued_until for p in s.points), default=0)
    usual_lag = None if is_idle else _expected_delay(s, delay) + step + ceil(s.live_period())
    down_since = None if settings.sandbox else _down_since(s, is_idle=is_idle)
    loss_starts_at, slack = _loss_starts_at(s), promised.slack
    if down_since and loss_starts_at and slack is not None:
        slack = min(slack, loss_starts_at - s.instant)
    found = problems.of_source(settings, s, promised, down_since is not None, usual_lag)
    trouble = s.memory.trouble
    return SourceStatus(
        name,
        settings.kind,
        last_success=coverage.last_success,
        newest_value=to_datetime(newest - step) if newest else None,
        usual_lag_seconds=usual_lag and 60 * usual_lag,
        publication_delay_seconds=None if delay is None else 60 * delay,
        down_since=down_since,
        backlog_calls=calls,
        caught_up_at=None if down_since or (is_blocked and calls) else forecast.finish(s, calls),
        expiry_slack_seconds=None if slack is None else 60 * slack,
        next_expiry=gaps.next_expiry,
        loss_starts_at=to_datetime(loss_starts_at) if loss_starts_at else None,
        repairs=settings.repairs if isinstance(settings, RestSettings) else None,
        load_ratio=0.0 if repair.is_standing_by(s) else s.load,
        points=dict(Counter(str(point.state) for point in coverage.points.values())),
        gap_minutes=gaps.minutes,
        expired_values=coverage.expired_values,
        lost_values=gaps.lost_values,
        problems=list(found),
        gauges={
            CREDENTIALS_REFUSED: bool(trouble and trouble.is_unauthorized),
            STANDBY: s.policy.repairs or settings.sandbox,
            _CLOCK_SKEW: s.memory.clock_skew,
            _BACKFILL_REFUSED: s.only_live_windows,
            REPAIR_BLOCKED: is_blocked,
            _SET_ASIDE: len(s.memory.obstacles),
        },
    )


def _expected_delay(s: Situation, measured: int | None) -> int:
    guess = s.policy.publication_delay
    return guess if measured is None else max(measured + 5, min(guess, GUIDE_DELAY))


def _down_since(s: Situation, *, is_idle: bool) -> datetime | None:
    """The first failure of an outage, or else when new values stopped coming."""
    memory, trouble = s.memory, s.memory.trouble
    if trouble and trouble.failures > (1 if trouble.is_outage else strikes.control_after(s)):
        return datetime.fromtimestamp(60 * trouble.since, UTC)
    if is_idle or s.policy.repairs:
        return None
    moved_at = memory.moved_at or min((point.first_seen for point in s.points), default=s.instant)
    longest = problems.GRACE + s.policy.step + s.live_period()
    if problems.is_stopped(s) or s.has_passed(moved_at, longest):
        return datetime.fromtimestamp(60 * min(moved_at, s.instant), UTC)
    return None


def _loss_starts_at(s: Situation) -> Minute | None:
    """When the oldest promised step that is unread expires. A dead meter sets no deadline."""
    if (reach := s.policy.limits.reach) is None or not s.points:
        return None
    firsts = [max(point.valued_until for point in s.points) or s.points[0].first_seen]
    for point in s.points:
        unread = point.unread.within(max(point.first_seen, s.oldest), FOREVER) - s.closed(point)
        if unread and not (s.frontier(point).is_stalled and unread.start >= point.valued_until):
            firsts.append(unread.start)
    return min(firsts) + reach - s.margin
