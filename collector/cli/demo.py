import asyncio
from contextlib import suppress
from typing import Annotated

import typer

from collector.cli.common import ConfigOption, app, out, parse_span
from collector.cli.providers import PROVIDERS


@app.command()
def demo(
    duration: Annotated[
        str | None,
        typer.Option(
            "--duration", metavar="DURATION", help="By default 60s, or on a terminal until Ctrl-C."
        ),
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Watch the real daemon collect simulated data. Needs no settings."""
    from collector.demo import commentary

    seconds = parse_span(duration, "--duration").total_seconds() if duration else None
    if seconds is None and not out.is_terminal:
        seconds = 60
    with suppress(KeyboardInterrupt), commentary.prepared(PROVIDERS) as prepared:
        asyncio.run(prepared.run(seconds))
    out.print("The demo is over, and its database is gone. For real data, run `collector init`.")
