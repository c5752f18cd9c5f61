import json
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from collector.cli.common import ConfigOption, app, out, read_settings
from collector.cli.providers import PROVIDERS
from collector.model.status import SourceStatus, awaited_repairer
from collector.model.time import to_minute
from collector.monitor import words
from collector.store import opening

if TYPE_CHECKING:
    from collector.daemon.overview import Overview


@app.command()
def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit 1 if there is a problem, or no daemon is running.")
    ] = False,
    config: ConfigOption = None,
) -> None:
    """Show each source's freshness, gaps and problems, and the daemons that are running."""
    from collector.daemon.overview import read

    settings = read_settings(config, required=True, provider_secrets=False)
    with opening.for_reading(settings) as database:
        overview = read(settings, PROVIDERS, database)
    if as_json:
        print(json.dumps(overview.as_json(), indent=2, default=_iso))
    else:
        _show(overview)
    if check and not overview.is_well:
        raise typer.Exit(1)


def _iso(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="seconds")


def _show(overview: "Overview") -> None:
    if not overview.sources:
        out.print("The settings have no source.")
    for source in overview.sources:
        out.print(f"{source.name} ({source.kind})", style="bold")
        for label, text in _describe(source, overview).items():
            if text:
                _line(label, text)
        for problem in source.problems:
            _line("problem", problem.text, "red")
    for name in sorted(overview.gaps.keys() - {source.name for source in overview.sources}):
        if any(overview.gaps[name].values()):
            out.print(f"{name} (not in these settings)", style="bold")
            _line("gaps", _gaps(overview.gaps[name]))
    out.print("collector", style="bold")
    for daemon in overview.daemons:
        where = f"{daemon.version} on {daemon.host}, pid {daemon.pid}"
        _line("daemon", f"{where}, started {_when(daemon.started_at)}")
    _line("last backup", _when(overview.last_backup))
    if overview.unconfirmed:
        _line("keep_for", overview.unconfirmed, "yellow")
    for kind, found in overview.anomalies.items():
        runs, points = words.count(found.runs, "run"), words.some(found.points)
        _line("anomaly", f"{kind} in the last day, {runs}: {points}. See metering.anomalies()")
    for text in overview.problems:
        _line("problem", text, "red")


def _line(label: str, text: str, style: str | None = None) -> None:
    out.print(f"  {label:<15} {text}", style=style)


def _describe(source: SourceStatus, overview: "Overview") -> dict[str, str | None]:
    points = ", ".join(f"{n:,} {state}" for state, n in sorted(source.points.items()) if n)
    return {
        "newest value": _when(source.newest_value),
        "down since": _when(source.down_since, ""),
        "delay": _delay(source),
        "last success": _when(source.last_success),
        "points": f"{points or 'none'}; {source.load_ratio:.0%} of the quota",
        "gaps": _gaps(overview.gaps[source.name]),
        "backlog": _backlog(source, is_collected=overview.is_collected(source)),
        "next to expire": _when(
            source.loss_starts_at if source.down_since else source.next_expiry, ""
        ),
        "expired": _expired(source, awaited_repairer(source, overview.sources)),
    }


def _delay(source: SourceStatus) -> str | None:
    measures = {
        "the provider publishes {} late": source.publication_delay_seconds,
        "the newest value is usually at most {} old": source.usual_lag_seconds,
    }
    return "; ".join(
        text.format(words.duration(round(seconds / 60)))
        for text, seconds in measures.items()
        if seconds is not None
    )


def _gaps(minutes: dict[str, int]) -> str:
    causes = ", ".join(f"{n:,} {cause}" for cause, n in minutes.items() if n)
    return f"{causes} point-minutes: see metering.gaps" if causes else "none"


def _backlog(source: SourceStatus, *, is_collected: bool) -> str:
    calls = words.count(source.backlog_calls, "call")
    if not is_collected:
        return "growing, as no daemon collects this source"
    if source.caught_up_at is None:
        return f"{calls}, with no end in sight"
    return (
        f"{calls}, done {_when(source.caught_up_at)}" if source.backlog_calls else "none: caught up"
    )


def _expired(source: SourceStatus, repairer: str | None) -> str | None:
    if repairer and source.lost_values:
        return f"{source.lost_values:,} values, to be repaired by {repairer}"
    lost, repaired = source.lost_values, source.expired_values - source.lost_values
    if repaired > 0:
        return f"{lost:,} values are lost; {repaired:,} others were repaired later"
    return f"{lost:,} values are lost" if lost else None


def _when(moment: datetime | None, otherwise: str = "none") -> str:
    if moment is None:
        return otherwise
    relative = words.relative(moment, to_minute(datetime.now(UTC)))
    return f"{words.clock(moment, '%Y-%m-%d %H:%M %Z')} ({relative})"
