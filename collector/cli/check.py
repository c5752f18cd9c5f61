import asyncio
from typing import Annotated

import typer

from collector.cli.common import ConfigOption, app, err, out, read_settings
from collector.cli.providers import PROVIDERS
from collector.config.codes import mistyped_codes
from collector.config.exposure import exposed_secrets
from collector.config.placeholders import placeholders
from collector.config.settings import Settings
from collector.config.source import EndpointSettings
from collector.daemon.worker import Finding
from collector.model.errors import UsageError
from collector.store import opening

_STYLES = {"ok": "green", "warning": "yellow", "failed": "red"}


@app.command()
def check(
    offline: Annotated[bool, typer.Option("--offline", help="Check the settings alone.")] = False,
    config: ConfigOption = None,
) -> None:
    """Check the settings, the database and each source, and say what to fix."""
    from collector.daemon import unit
    from collector.monitor.server import tls_context
    from collector.net.http import HttpTransport

    settings = read_settings(config, required=True)
    if unfilled := placeholders(settings):
        raise UsageError("\n".join(f"{settings.origin.path}: {text}" for text in unfilled))
    if mistyped := mistyped_codes(settings):
        raise UsageError("\n".join(mistyped))
    # These load the certificates, and call no one.
    tls_context(settings.http)
    for source in settings.sources_of(EndpointSettings).values():
        HttpTransport(source)
    findings = [
        Finding("ok", "settings", f"valid; sources: {', '.join(settings.sources) or 'none'}"),
        *(Finding("warning", "settings", warning) for warning in settings.warnings()),
        *(Finding("failed", "settings", text) for text in exposed_secrets(settings)),
        *unit.findings(settings),
    ]
    for finding in findings:
        _show(finding)
    passed = offline or asyncio.run(_check_online(settings))
    if not passed or any(finding.level == "failed" for finding in findings):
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
        async for finding in everything(Context(settings, database), PROVIDERS):
            _show(finding)
            passed = passed and finding.level != "failed"
    return passed


def _show(finding: Finding) -> None:
    out.print(f"{finding.level:<8}", style=_STYLES[finding.level], end="")
    out.print(f"{finding.subject}: {finding.text}")
