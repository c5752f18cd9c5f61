import os
import signal
import subprocess
from pathlib import Path
from typing import Annotated

import typer

from collector.cli.common import ConfigOption, app, read_settings
from collector.config.image import in_image
from collector.model.errors import UsageError, quoted
from collector.store.backup import direct

_NEED_A_SESSION = ("pg_dump", "pg_dumpall", "pg_restore")


@app.command(context_settings={"allow_interspersed_args": False})
def pg(
    command: Annotated[list[str], typer.Argument(metavar="PROGRAM [ARGUMENT]...")],
    config: ConfigOption = None,
) -> None:
    """Run psql, pg_dump or pg_restore on collector's database, private or not."""
    settings = read_settings(config, provider_secrets=False)
    allow_pooler = Path(command[0]).name not in _NEED_A_SESSION
    with direct.connect(settings, allow_pooler=allow_pooler) as database:
        # Ctrl-C is for the program: psql cancels its query with it, and carries on.
        signal.signal(signal.SIGINT, lambda *_: None)
        try:
            status = subprocess.call(command, env=os.environ | database.environment())
        except OSError as error:
            remedy = "Check its name, or install it (`apt-get install postgresql-client`)."
            if in_image():
                remedy = "The image has psql, pg_dump and pg_restore: run others outside it."
            raise UsageError(
                f"Cannot run {quoted(command[0])}: {error.strerror}. {remedy}"
            ) from None
    raise typer.Exit(status if status >= 0 else 128 - status)
