"""How an RTE source is doing, in figures and in words."""

from collections import Counter
from collections.abc import Iterator
from datetime import timedelta

from collector.model.status import (
    CREDENTIALS_REFUSED,
    STANDBY,
    Gauge,
    PointState,
    Problem,
    SourceStatus,
)
from collector.model.time import to_datetime
from collector.rte.planning import backlog, repair
from collector.rte.planning.coverage import Direction
from collector.rte.planning.situation import Situation
from collector.rte.settings import RestSettings, RteSettings

# With 100 points a call and a call in 61 s, these are 1,400 and 2,700 points.
_BUSY, _OVERLOADED = 0.5, 0.93
_LOW_SLACK = timedelta(hours=6)
_STALE = timedelta(minutes=20)
SKEW_LIMIT = 60

_CLOCK_SKEW = Gauge("clock_skew_seconds", "How far the provider's clock is ahead of ours.")
_BACKFILL_REFUSED = Gauge(
    "backfill_refused", "1 while the provider refuses windows older than half an hour."
)
_REPAIR_BLOCKED = Gauge(
    "repair_blocked", "1 while a repairing source disagrees with the one that it repairs."
)


def diagnose(name: str, settings: RteSettings, s: Situation) -> SourceStatus:
    coverage, memory = s.coverage, s.coverage.memory
    calls, slack = backlog.measure(s).calls, backlog.measure(s, "promised").slack
    newest = max((point.valued_until for point in s.points), default=0)
    blocked = repair.must_compare(s) and memory.direction != "unchecked"
    return SourceStatus(
        name,
        settings.kind,
        last_success=coverage.last_success,
        newest_value=to_datetime(newest - s.policy.step) if newest else None,
        backlog_calls=calls,
        caught_up_at=None if blocked and calls else backlog.finish(s, calls),
        expiry_slack_seconds=None if slack is None else slack.total_seconds(),
        next_expiry=backlog.next_expiry(s),
        load_ratio=0.0 if repair.is_standing_by(s) else s.load,
        points=dict(Counter(str(point.state) for point in coverage.points.values())),
        gap_minutes=_gap_minutes(s),
        expired_values=coverage.expired_values,
        problems=[*map(Problem, _problems(settings, s, slack))],
        gauges={
            CREDENTIALS_REFUSED: memory.unauthorized,
            _CLOCK_SKEW: memory.clock_skew,
            _BACKFILL_REFUSED: s.is_shallow,
            _REPAIR_BLOCKED: blocked,
            STANDBY: s.policy.repairs or settings.sandbox,
        },
    )


def _gap_minutes(s: Situation) -> dict[str, int]:
    if s.policy.repairs:
        return {"unread": sum(spans.minutes for _, spans in backlog.owed(s, "all"))}
    alike = {
        "unread": Counter(point.unread for point in s.points),
        "doubtful": Counter(point.doubtful for point in s.points),
        "refused": Counter(point.refused for point in s.points),
    }
    return {
        cause: sum(spans.within(s.oldest, s.mature).minutes * n for spans, n in counts.items())
        for cause, counts in alike.items()
    }


def _problems(settings: RteSettings, s: Situation, slack: timedelta | None) -> Iterator[str]:
    memory, success = s.coverage.memory, s.coverage.last_success
    if settings.sandbox:
        yield "This is the sandbox, which collects nothing: remove `sandbox` to collect."
        return
    if memory.problem:
        calls = "The last call" if memory.failures == 1 else f"The last {memory.failures} calls"
        yield f"{calls} failed. {memory.problem}."
    elif not s.policy.repairs and s.has_passed(success, max(_STALE, 3 * s.policy.interval)):
        since = "for over 20 minutes" if success else "yet"
        yield f"No call has been answered {since}: is `collector run` running?"
    if isinstance(settings, RestSettings) and repair.must_compare(s):
        if memory.direction != "unchecked":
            why = direction_text(memory.direction, settings, settings.repairs)
            yield f"Nothing is repaired. {why}"
        elif not repair.is_standing_by(s):
            yield (
                f"Nothing is repaired until the direction is checked against {settings.repairs}, "
                "which must first collect some values."
            )
    if slack is not None and slack < _LOW_SLACK:
        hours = max(0, slack / timedelta(hours=1))
        yield (
            f"Unread values have {hours:.1f} hours to spare before they expire: "
            "keep the daemon running until it has caught up."
        )
    if s.is_shallow:
        yield (
            "RTE refuses windows that ended over 30 minutes ago (F05), so only live ones are read. "
            "Backfill is tried again hourly: ask RTE's hotline, or add a repairing REST source."
        )
    if abs(memory.clock_skew) > SKEW_LIMIT:
        yield skew_text(memory.clock_skew)
    if not s.policy.repairs:
        if overload := load_text(s):
            yield overload
        if refused := _in_state(s, PointState.REFUSED):
            why = memory.last_refusal or "Check the mandate"
            yield f"Refused, and tried again at least daily: {refused}. {why}."
        if silent := _in_state(s, PointState.SILENT):
            yield f"No value for two hours or more: {silent}. If it lasts, tell RTE's hotline."


def _in_state(s: Situation, state: PointState) -> str:
    codes = sorted(point.code for point in s.points if point.state is state)
    return ", ".join(codes[:10]) + (f" and {len(codes) - 10} more" if len(codes) > 10 else "")


def load_text(s: Situation) -> str | None:
    taken = f"{len(s.points):,} points take {s.load:.0%} of the quota"
    remedy = "Split them among more credentials."
    if s.load > _OVERLOADED:
        return f"{taken}: data will be lost. {remedy}"
    return f"{taken}, so recovery from an outage is slow. {remedy}" if s.load > _BUSY else None


def skew_text(seconds: float) -> str:
    way = "behind" if seconds > 0 else "ahead of"
    return (
        f"This machine's clock is {abs(seconds):.0f} s {way} RTE's: mend the clock skew with NTP."
    )


def direction_text(direction: Direction, settings: RestSettings, other: str | None) -> str:
    opposite = "withdrawn" if settings.in_means == "injected" else "injected"
    return {
        "agreed": f'With in_means = "{settings.in_means}", the direction agrees with {other}.',
        "reversed": f'The direction is the opposite of {other}\'s: set in_means = "{opposite}".',
        "different": f"The values differ from {other}'s in both directions, whatever in_means is: "
        "ask RTE's hotline why.",
    }.get(
        direction,
        f"The values shared with {other} are absent, or equal in both directions, so they prove "
        "nothing about in_means: it will be tried again once power flows.",
    )
