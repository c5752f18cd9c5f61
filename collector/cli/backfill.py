"""The command `backfill`."""

import asyncio
import logging
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from collector.cli.common import ConfigOption, app, out, parse_range, progress, read_settings
from collector.model.errors import UsageError, quoted
from collector.model.time import PARIS
from collector.monitor import logs
from collector.monitor.words import count
from collector.rte.settings import RteSettings
from collector.store import opening

if TYPE_CHECKING:
    from collector.rte.backfill import Backfill, Progress


@app.command()
def backfill(
    source: Annotated[str, typer.Option(metavar="NAME", help="An RTE source in the settings.")],
    start: Annotated[
        str, typer.Option("--from", metavar="TIME", help="A date or an ISO 8601 time.")
    ],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="Exclusive.")],
    points: Annotated[
        list[str] | None, typer.Option("--point", metavar="CODE", help="By default, every point.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only print the calls and the time it would take.")
    ] = False,
    config: ConfigOption = None,
) -> None:
    """Read a range, again if need be, within the quota shared with a running daemon."""
    from collector.daemon.context import Context
    from collector.rte.backfill import Backfill
    from collector.rte.worker import RteWorker

    settings = read_settings(config, required=True)
    first, last = parse_range(start, end)
    choices = settings.sources_of(RteSettings)
    if source not in choices:
        raise UsageError(
            f"--source {quoted(source)} is not an RTE source in the settings: they have "
            f"{', '.join(choices) or 'none'}. For other history, use `collector import`."
        )
    logs.configure(level=logging.WARNING)
    with opening.for_writing(settings) as database:
        work = Backfill(RteWorker(source, Context(settings, database)), first, last, points or [])
        out.print(f"{work.window} {'would take' if dry_run else 'takes'} {_cost(work.estimate())}.")
        if not dry_run:
            refused = asyncio.run(_follow(work)).refused_minutes
            rest = f" {refused:,} point-minutes are outside the mandate." if refused else ""
            out.print(f"The range is read.{rest} What it still lacks is in metering.gaps.")


async def _follow(work: "Backfill") -> "Progress":
    with progress() as bar:
        task, most = bar.add_task("", total=None), 0
        async for left in work.run():
            most = max(most, left.calls)
            bar.update(task, description=_cost(left), total=most, completed=most - left.calls)
    return left


def _cost(left: "Progress") -> str:
    calls = count(left.calls, "call")
    if left.finish is None:
        return f"{calls}, for which live reading leaves no room"
    wait = timedelta(seconds=max(0, round((left.finish - datetime.now(UTC)).total_seconds())))
    return f"{calls}, about {wait}, until {left.finish.astimezone(PARIS):%Y-%m-%d %H:%M %Z}"
