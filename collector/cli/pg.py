import os
import signal
import subprocess
from contextlib import ExitStack
from typing import Annotated

import typer
from psycopg import pq
from psycopg.conninfo import conninfo_to_dict

from collector.cli.common import ConfigOption, app, read_settings
from collector.model.errors import UsageError, quoted
from collector.store.private.server import PrivatePostgres


@app.command(context_settings={"allow_interspersed_args": False})
def pg(
    command: Annotated[list[str], typer.Argument(metavar="PROGRAM [ARGUMENT]...")],
    config: ConfigOption = None,
) -> None:
    """Run psql, pg_dump or pg_restore on collector's database, private or not."""
    settings = read_settings(config)
    url, password = settings.database.url, settings.database.password
    with ExitStack() as stack:
        if url:
            environment = _environment(url.get_secret_value())
            environment |= {"PGPASSWORD": password.get_secret_value()} if password else {}
        else:
            environment = _environment(
                stack.enter_context(PrivatePostgres(settings.state_dir)).url()
            )
        # Ctrl-C is for the program: psql cancels its query with it, and carries on.
        signal.signal(signal.SIGINT, lambda *_: None)
        try:
            status = subprocess.call(command, env=os.environ | environment)
        except OSError as error:
            raise UsageError(
                f"Cannot run {quoted(command[0])}: {error.strerror}. "
                "Check its name, or install it (`apt-get install postgresql-client`)."
            ) from None
    raise typer.Exit(status if status >= 0 else 128 - status)


def _environment(url: str) -> dict[str, str]:
    """A URL as libpq's variables. Unlike arguments, they do not show a password to other users."""
    parts = conninfo_to_dict(url)
    return {
        option.envvar.decode(): str(parts[keyword])
        for option in pq.Conninfo.get_defaults()
        if option.envvar and (keyword := option.keyword.decode()) in parts
    }
