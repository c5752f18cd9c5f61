"""Is all well? The one line at the top of the page."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from collector.model.status import STANDBY, SourceStatus
from collector.monitor.words import count


class Headline(NamedTuple):
    level: Literal["good", "busy", "warning", "bad"]
    title: str
    detail: str = ""


def of_daemon(statuses: Sequence[SourceStatus], database_up: bool) -> Headline:
    if not database_up:
        return Headline(
            "bad",
            "The database does not answer",
            "No call is made until it does, and the providers keep the data meanwhile: "
            "RTE's SOAP service for 36 hours. The log has the cause.",
        )
    if not statuses:
        return Headline("warning", "Nothing is being collected", "The settings have no source.")
    if troubled := [status.name for status in statuses if status.problems]:
        who = troubled[0] if len(troubled) == 1 else count(len(troubled), "source")
        return Headline("warning", f"{who} need{'s' if len(troubled) == 1 else ''} attention")
    if any(status.backlog_calls for status in statuses):
        return Headline("busy", "Catching up")
    return Headline("good", "All is well")


def of_source(status: SourceStatus) -> Headline:
    if status.problems:
        return Headline("warning", count(len(status.problems), "problem"))
    if status.backlog_calls:
        return Headline("busy", "Catching up")
    return Headline("good", "Standing by" if status.gauges.get(STANDBY) else "Up to date")
