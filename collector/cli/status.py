import json
from datetime import UTC, datetime
from typing import Annotated

import typer

from collector.cli.common import ConfigOption, app, out, read_settings
from collector.model.status import SourceStatus
from collector.model.time import PARIS
from collector.store import opening


@app.command()
def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    config: ConfigOption = None,
) -> None:
    """Show each source's freshness, its gaps, and when it will have caught up."""
    from collector import registry
    from collector.daemon.context import Context

    settings = read_settings(config, required=True)
    with opening.for_reading(settings) as database:
        found = {w.name: w.status() for w in registry.workers(Context(settings, database))}
    statuses = [found[name] for name in settings.sources]
    if as_json:
        sources = [*map(_as_json, statuses)]
        print(json.dumps({"sources": sources}, indent=2, default=_iso))
        return
    if not statuses:
        out.print("The settings have no source.")
    for source in statuses:
        _show(source, datetime.now(UTC))


def _as_json(source: SourceStatus) -> dict[str, object]:
    figures = {key: value for key, value in vars(source).items() if key != "gauges"}
    return figures | {"problems": [problem.text for problem in source.problems]}


def _iso(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="seconds")


def _show(source: SourceStatus, now: datetime) -> None:
    def when(moment: datetime | None, otherwise: str) -> str:
        if moment is None:
            return otherwise
        minutes = round((moment - now).total_seconds() / 60)
        span = f"{abs(minutes) // 60} h {abs(minutes) % 60:02} min".removeprefix("0 h ").lstrip("0")
        relative = "now" if not minutes else f"in {span}" if minutes > 0 else f"{span} ago"
        return f"{moment.astimezone(PARIS):%Y-%m-%d %H:%M %Z} ({relative})"

    points = ", ".join(
        f"{count:,} {state}" for state, count in sorted(source.points.items()) if count
    )
    gaps = ", ".join(f"{n:,} {cause}" for cause, n in source.gap_minutes.items() if n)
    backlog = f"{source.backlog_calls:,} calls, done {when(source.caught_up_at, 'never')}"
    lines = {
        "last success": when(source.last_success, "none"),
        "newest value": when(source.newest_value, "none"),
        "points": f"{points or 'none'}; {source.load_ratio:.0%} of the quota",
        "gaps": f"{gaps} point-minutes: see metering.gaps" if gaps else "none",
        "backlog": backlog if source.backlog_calls else "none: caught up",
        "next to expire": source.next_expiry and when(source.next_expiry, ""),
        "expired": source.expired_values and f"{source.expired_values:,} values in all",
    }
    out.print(f"{source.name} ({source.kind})", style="bold")
    for label, text in lines.items():
        if text:
            out.print(f"  {label:<15} {text}")
    for problem in source.problems:
        out.print(f"  {'problem':<15} {problem}", style="red")
