"""What the commands share: their options, and how they print."""

import sys
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TextColumn, TimeRemainingColumn
from rich.text import Text

from collector.cli.help import GroupedCommands
from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.config.fields import parse_duration
from collector.config.settings import Settings
from collector.model.errors import UsageError, quoted
from collector.model.time import parse_moment
from collector.model.version import VERSION
from collector.monitor import logs
from collector.monitor.terminal import err as err
from collector.monitor.terminal import out as out

app = typer.Typer(
    help="Brings French grid metering data into PostgreSQL in near real time.",
    cls=GroupedCommands,
    no_args_is_help=True,
    add_completion=False,
    # Its tracebacks print local variables, secrets included.
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"collector {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the release.")
    ] = False,
) -> None:
    pass


ConfigOption = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        help="By default $COLLECTOR_CONFIG, ./config.toml or /etc/collector/config.toml.",
        readable=False,
    ),
]


def read_settings(
    config: Path | None, *, required: bool = False, provider_secrets: bool = True
) -> Settings:
    path = loading.find(config)
    if path is None and required:
        raise UsageError(
            "There is no ./config.toml or /etc/collector/config.toml. Write one with "
            "`collector init`, name another with --config, or try `collector demo`."
        )
    return loading.load(path, PROVIDERS.kinds, provider_secrets=provider_secrets)


def parse_time(text: str, option: str) -> datetime:
    try:
        return parse_moment(text)
    except ValueError as error:
        raise UsageError(f"{option} {quoted(text)} {error}.") from None


def parse_range(start: str, end: str) -> tuple[datetime, datetime]:
    """--from and --to."""
    first, last = parse_time(start, "--from"), parse_time(end, "--to")
    if first >= last:
        raise UsageError("--to must come after --from, and is not itself included.")
    return first, last


def parse_span(text: str, option: str) -> timedelta:
    try:
        return parse_duration(text)
    except ValueError:
        raise UsageError(f"{option} {quoted(text)} is not a duration such as 60s or 15m.") from None


def complain(text: str) -> None:
    err.print(
        logs.with_priority("error", text) if logs.is_journal(sys.stderr) else text, style="red"
    )


class _Rate(ProgressColumn):
    def render(self, task: Task) -> Text:
        return Text(f"{task.speed:,.{0 if task.speed >= 10 else 2}f}/s" if task.speed else "")


def progress() -> Progress:
    """A bar on standard error, with a rate and the time left. It shows on a terminal only."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,.0f}"),
        _Rate(),
        TimeRemainingColumn(),
        console=err,
        disable=not err.is_terminal,
        transient=True,
        redirect_stdout=out.is_terminal,
    )
