from collector.cli.common import ConfigOption, app, out, read_settings
from collector.store import migrating, opening


@app.command()
def migrate(config: ConfigOption = None) -> None:
    """Bring the schema up to date."""
    settings = read_settings(config)
    with opening.connect(settings) as database:
        migrated = migrating.migrate(database)
        opening.prepare(database, settings)
    out.print(f"The schema is {'now' if migrated else 'already'} at {migrating.REVISIONS[-1]}.")
