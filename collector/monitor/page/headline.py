"""Is all well? The words at the top of the page, and on each source."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from collector.model.status import STANDBY, SourceStatus
from collector.model.time import Minute, to_minute
from collector.monitor import words
from collector.monitor.metrics import Metrics


class Headline(NamedTuple):
    level: Literal["good", "busy", "warning", "bad"]
    title: str
    lines: Sequence[str] = ()


def of_database(metrics: Metrics, now: Minute) -> Headline | None:
    """None while it answers and takes writes."""
    if metrics.database_up and not metrics.database_problem:
        return None
    lines = [metrics.database_problem or "The log has the cause.", "No call is made meanwhile."]
    if metrics.database_down_since:
        # The statuses are no longer refreshed once it has stopped answering.
        since = to_minute(metrics.database_down_since)
        measured_at = now if metrics.database_up else since
        starts = (_loss_starts(status, measured_at) for status in metrics.statuses)
        lines[1] = f"Nothing has been collected since {words.moment(since, now)}."
        if metrics.statuses:
            lines[1] += f" {_loss(min(filter(None, starts), default=None), now)}"
    trouble = "refuses to store values" if metrics.database_up else "does not answer"
    return Headline("bad", f"The database {trouble}", lines)


def of_daemon(metrics: Metrics, now: Minute) -> Headline:
    statuses = metrics.statuses
    if down := of_database(metrics, now) or of_outage(statuses, now):
        return down
    if metrics.settings_problem:
        return Headline("warning", "The new settings are not in use", [metrics.settings_problem])
    if not statuses:
        return Headline("warning", "Nothing is being collected", ["The settings have no source."])
    if troubled := [status for status in statuses if status.problems]:
        return Headline("warning", _subject(troubled, "needs attention", "need attention"))
    if any(status.backlog_calls for status in statuses):
        return Headline("busy", "Catching up")
    return Headline("good", "All is well")


def of_outage(statuses: Sequence[SourceStatus], now: Minute) -> Headline | None:
    """None unless a source is down."""
    down = [status for status in statuses if status.down_since]
    lines = [
        f"{status.name} has brought no value since {words.moment(status.down_since, now)}. "
        + _loss(_loss_starts(status, now), now)
        for status in statuses
        if status.down_since
    ]
    return Headline("bad", _subject(down, "is down", "are down"), lines) if down else None


def of_source(status: SourceStatus) -> Headline:
    if status.down_since:
        return Headline("bad", "Down")
    if status.problems:
        return Headline("warning", words.count(len(status.problems), "problem"))
    if status.backlog_calls:
        return Headline("busy", "Catching up")
    return Headline("good", "Standing by" if status.gauges.get(STANDBY) else "Up to date")


def _loss_starts(status: SourceStatus, measured_at: Minute) -> Minute | None:
    """When data will be lost if nothing more is collected. None if the provider keeps it."""
    slack = status.expiry_slack_seconds
    return None if slack is None else measured_at + int(slack // 60)


def _loss(starts: Minute | None, now: Minute) -> str:
    if starts is None:
        return "Nothing expires meanwhile."
    if starts <= now:
        return "Data is being lost."
    return f"Data will be lost in {words.duration(starts - now)}, from {words.clock(starts)}."


def _subject(statuses: Sequence[SourceStatus], one: str, several: str) -> str:
    if len(statuses) == 1:
        return f"{statuses[0].name} {one}"
    return f"{len(statuses)} sources {several}"
