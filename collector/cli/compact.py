from collector.cli.common import ConfigOption, app, out, progress, read_settings
from collector.store import opening
from collector.store.compaction import compactor


@app.command()
def compact(config: ConfigOption = None) -> None:
    """Pack old values and apply retention now. The daemon does it every six hours."""
    settings = read_settings(config, provider_secrets=False)
    with opening.for_writing(settings) as database, progress() as bar:
        line = bar.add_task("Compacting", total=None)

        def show(task: str, done: int, total: int) -> None:
            bar.update(line, description=task, completed=done, total=total)

        result = compactor.compact(database, settings.storage, show)
    out.print(f"{result}.")
    if result.in_use:
        out.print(
            f"An open transaction still holds the space of {', '.join(result.in_use)}. "
            "The first compaction after it ends will give that back."
        )
