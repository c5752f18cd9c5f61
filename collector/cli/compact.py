from typing import Annotated

import typer

from collector.cli.common import ConfigOption, app, err, out, progress, read_settings
from collector.store import opening
from collector.store.compaction import compactor, keep_for


@app.command()
def compact(
    yes: Annotated[
        bool, typer.Option("--yes", help="Confirm a new or shorter storage.keep_for.")
    ] = False,
    config: ConfigOption = None,
) -> None:
    """Pack old values and apply retention now. The daemon does it every six hours."""
    settings = read_settings(config, provider_secrets=False)
    with opening.for_writing(settings) as database, progress() as bar:
        with database.transaction() as tx:
            if yes and settings.storage.keep_for:
                keep_for.confirm(tx, settings.storage.keep_for)
            waiting = keep_for.waiting(tx, settings.storage.keep_for)
        line = bar.add_task("Compacting", total=None)

        def show(task: str, done: int, total: int) -> None:
            bar.update(line, description=task, completed=done, total=total)

        result = compactor.compact(database, settings.storage, show)
    out.print(f"{result}.")
    if result.gave_way:
        err.print("It stopped early, as an import or another edit is under way.", style="yellow")
    if waiting:
        err.print(waiting, style="yellow")
    if result.in_use:
        out.print(
            f"An open transaction still holds the space of {', '.join(result.in_use)}. "
            "The first compaction after it ends will give that back."
        )
