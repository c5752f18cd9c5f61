"""The commands `backup` and `restore`."""

from pathlib import Path
from typing import Annotated

import typer

from collector.cli.common import ConfigOption, app, err, out, read_settings
from collector.store import migrating
from collector.store.backup import direct


@app.command()
def backup(
    folder: Annotated[
        Path, typer.Option("--to", metavar="FOLDER", help="It is made if need be.", readable=False)
    ],
    keep: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Then delete all but this database's newest N."),
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Write a dated dump of the database, and read it back."""
    from collector.store.backup.dumping import back_up

    with direct.connect(read_settings(config, provider_secrets=False)) as database:
        made = back_up(database, folder, keep)
    for warning in made.warnings:
        err.print(warning, style="yellow")
    for path in made.deleted:
        err.print(f"Deleted {path}.", style="dim")
    out.print(str(made.path))


@app.command()
def restore(
    dump: Annotated[Path, typer.Argument(metavar="FILE", readable=False)],
    config: ConfigOption = None,
) -> None:
    """Load a dump into the empty database that the settings name."""
    from collector.store.backup import restoring

    settings = read_settings(config, provider_secrets=False)
    with direct.connect(settings) as database:
        for skipped in restoring.restore(database, dump):
            err.print(f"Skipped a grant, or an analyst's object: {skipped}", style="yellow")
        out.print(f"Restored {dump}.")
        if not settings.database.migrate and not migrating.is_current(database):
            out.print("It is of an earlier release: run `collector migrate`.")
        elif migrating.migrate(database):
            out.print("It was of an earlier release, and has been migrated.")
