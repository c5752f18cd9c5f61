import os
import stat
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from collector.cli.common import ConfigOption, app, err, parse_span
from collector.model.errors import CollectorError


@app.command()
def simulate(
    port: Annotated[int, typer.Option(min=0, max=65535, help="By default, any free one.")] = 0,
    points: Annotated[int, typer.Option(min=1, max=10_000, help="Points in the perimeter.")] = 12,
    quota: Annotated[str, typer.Option(metavar="DURATION", help="Between two calls.")] = "60s",
    faults: Annotated[
        float, typer.Option(min=0, max=1, help="The share of RTE's calls that fail in some way.")
    ] = 0,
    seed: Annotated[int, typer.Option(help="The same seed gives the same curves.")] = 0,
    inbox: Annotated[
        Path | None, typer.Option(help="Where Enedis delivers. By default, a temporary folder.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Serve the simulated providers on loopback, and print the settings that collect from them."""
    from collector.demo import stage
    from collector.simulator import Fault, serve

    interval = parse_span(quota, "--quota")
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        try:
            inbox = inbox or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            simulator = stage.build(points, interval, inbox, seed, late_share=0.002)
            server = stack.enter_context(serve(simulator, port))
        except OSError as error:
            where = error.filename or f"port {port}"
            raise CollectorError(f"Cannot use {where}: {error.strerror}. Choose another.") from None
        kinds = [Fault.status(503), Fault.truncate(), Fault.html(), Fault.drop()]
        for kind in kinds if faults else ():
            simulator.faults.randomly("soap", kind, faults / len(kinds))
            simulator.faults.randomly("rest", kind, faults / len(kinds))
        # `check` fails on settings that hold a secret and that all may read.
        if stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode):
            with suppress(PermissionError):
                os.fchmod(sys.stdout.fileno(), 0o600)
        print(f"# Simulated data from {server.url}. Save this as config.toml.")
        print(f'state_dir = "simulated"\n{stage.sources(server.url, interval, inbox)}', flush=True)
        err.print(f"Serving simulated data at {server.url}. Ctrl-C stops it.")
        threading.Event().wait()
