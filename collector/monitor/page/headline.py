"""Is all well? The words at the top of the page, and on each source."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from collector.model.state import DaemonState
from collector.model.status import STANDBY, SourceStatus, repairer_of
from collector.model.time import Minute, to_minute
from collector.monitor import words


class Headline(NamedTuple):
    level: Literal["good", "busy", "warning", "bad"]
    title: str
    lines: Sequence[str] = ()


def of_database(state: DaemonState, now: Minute) -> Headline | None:
    """None while it answers and takes writes."""
    if state.is_starting:
        return _of_jobs(state) or Headline("busy", "Starting", ["The database is being prepared."])
    if not state.database_problem:
        return None
    lines = [state.database_problem, "No call is made meanwhile."]
    if state.database_down_since:
        lines[1] = (
            f"Nothing has been collected since {words.moment(state.database_down_since, now)}."
        )
        if state.statuses:
            deadlines = (status.loss_starts_at for status in state.statuses)
            lines[1] += f" {_loss(min(filter(None, deadlines), default=None), now)}"
    trouble = "refuses to store values" if state.database_up else "does not answer"
    return Headline("bad", f"The database {trouble}", lines)


def of_failure(state: DaemonState, shown: Sequence[SourceStatus], now: Minute) -> Headline | None:
    """None unless the database, a job, or one of these sources has stopped working."""
    return of_database(state, now) or _of_jobs(state) or _of_outage(shown, state.statuses, now)


def of_daemon(state: DaemonState, now: Minute) -> Headline:
    statuses = state.statuses
    if failure := of_failure(state, statuses, now):
        return failure
    if state.settings_problem:
        return Headline("warning", "The new settings are not in use", [state.settings_problem])
    if not statuses:
        return Headline("warning", "Nothing is being collected", ["The settings have no source."])
    if troubled := [status for status in statuses if status.problems]:
        return Headline("warning", _subject(troubled, "needs attention", "need attention"))
    if state.former_sources:
        lines = [
            f"{name} has left the settings, with {words.count(points, 'point')}. Put it back, "
            "or it is retired a week after its last value."
            for name, points in state.former_sources.items()
        ]
        return Headline("warning", "Some points are no longer collected", lines)
    if any(status.backlog_calls for status in statuses):
        return Headline("busy", "Catching up")
    return Headline("good", "All is well")


def _of_jobs(state: DaemonState) -> Headline | None:
    problems = state.job_problems
    return Headline("bad", "collector itself is failing", problems) if problems else None


def _of_outage(
    shown: Sequence[SourceStatus], statuses: Sequence[SourceStatus], now: Minute
) -> Headline | None:
    down, lines = [status for status in shown if status.down_since], []
    for status in down:
        outcome, other = _loss(status.loss_starts_at, now), repairer_of(status, statuses)
        if other and not (other.down_since or other.problems):
            outcome = f"{other.name} collects in its place, so nothing is lost."
        since = words.moment(status.down_since or now, now)
        lines.append(f"{status.name} has been down since {since}. {outcome}")
    return Headline("bad", _subject(down, "is down", "are down"), lines) if down else None


def of_source(status: SourceStatus) -> Headline:
    if status.down_since:
        return Headline("bad", "Down")
    if status.problems:
        return Headline("warning", words.count(len(status.problems), "problem"))
    if status.backlog_calls:
        return Headline("busy", "Catching up")
    return Headline("good", "Standing by" if status.gauges.get(STANDBY) else "Up to date")


def _loss(starts: datetime | None, now: Minute) -> str:
    if starts is None:
        return "Nothing expires meanwhile."
    if (left := to_minute(starts) - now) <= 0:
        return "Data is being lost."
    return f"Data will be lost in {words.duration(left)}, from {words.clock(starts)}."


def _subject(statuses: Sequence[SourceStatus], one: str, several: str) -> str:
    if len(statuses) == 1:
        return f"{statuses[0].name} {one}"
    return f"{len(statuses)} sources {several}"
