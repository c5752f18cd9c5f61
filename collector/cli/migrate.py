from collector.cli.common import ConfigOption, app, err, out, read_settings
from collector.store import labels, migrating, opening


@app.command()
def migrate(config: ConfigOption = None) -> None:
    """Bring the schema up to date. It may be stopped at any point, and run again."""
    settings = read_settings(config, provider_secrets=False)
    with opening.connect(settings) as database:
        migrated = migrating.migrate(database, _show)
        for note in opening.prepare(database, settings, labels.replace):
            out.print(note)
    out.print(f"The schema is {'now' if migrated else 'already'} at {migrating.REVISIONS[-1]}.")


def _show(done: int, total: int) -> None:
    # Lines rather than a bar, since an upgrade is often read from a log.
    err.print(f"Converted the packs of {done:,} series out of {total:,}.")
