"""The commands `backup` and `restore`."""

import threading
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from collector.cli.common import ConfigOption, app, err, out, progress, read_settings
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
    from collector.store.backup import dumping

    settings, is_done = read_settings(config, provider_secrets=False), threading.Event()
    with direct.connect(settings) as database, progress() as bar:
        task = bar.add_task("Bytes written", total=dumping.last_size(folder))

        def follow() -> None:
            while not is_done.wait(0.2):
                bar.update(task, completed=dumping.written(folder))

        threading.Thread(target=follow, daemon=True).start()
        made = dumping.back_up(database, folder, keep)
        is_done.set()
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
        with progress() as bar:
            task = bar.add_task("Bytes loaded", total=None)
            left_out = restoring.restore(database, dump, partial(bar.advance, task))
        for skipped in left_out:
            err.print(f"Skipped a grant, or an analyst's object: {skipped}", style="yellow")
        out.print(f"Restored {dump}.")
        if not settings.database.migrate and not migrating.is_current(database):
            out.print("It is of an earlier release: run `collector migrate`.")
        elif migrating.migrate(database):
            out.print("It was of an earlier release, and has been migrated.")
