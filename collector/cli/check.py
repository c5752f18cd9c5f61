import asyncio
from typing import Annotated

import typer

from collector.cli.common import ConfigOption, app, err, out, read_settings
from collector.config.settings import Settings
from collector.config.source import EndpointSettings
from collector.daemon.worker import Finding
from collector.store import opening

_STYLES = {"ok": "green", "warning": "yellow", "failed": "red"}


@app.command()
def check(
    offline: Annotated[bool, typer.Option("--offline", help="Check the settings alone.")] = False,
    config: ConfigOption = None,
) -> None:
    """Check the settings, the database and each source, and say what to fix."""
    from collector.net.http import HttpTransport

    settings = read_settings(config, required=True)
    for source in settings.sources_of(EndpointSettings).values():
        HttpTransport(source)  # This loads the certificates, and calls no one.
    _show(Finding("ok", "settings", f"valid; sources: {', '.join(settings.sources) or 'none'}"))
    for warning in settings.warnings():
        _show(Finding("warning", "settings", warning))
    if not offline and not asyncio.run(_check_online(settings)):
        raise typer.Exit(1)


async def _check_online(settings: Settings) -> bool:
    from collector.daemon.check import everything
    from collector.daemon.context import Context

    if err.is_terminal and settings.sources:
        err.print(
            "Each call waits for its turn in the quota, so this takes a few minutes.", style="dim"
        )
    passed = True
    with opening.connect(settings) as database:
        async for finding in everything(Context(settings, database)):
            _show(finding)
            passed = passed and finding.level != "failed"
    return passed


def _show(finding: Finding) -> None:
    out.print(f"{finding.level:<8}", style=_STYLES[finding.level], end="")
    out.print(f"{finding.subject}: {finding.text}")
