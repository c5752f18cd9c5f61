from collector.cli.common import ConfigOption, app, out, read_settings
from collector.store import opening, schema


@app.command()
def migrate(config: ConfigOption = None) -> None:
    """Bring the schema up to date."""
    settings = read_settings(config)
    with opening.connect(settings) as database:
        migrated = schema.migrate(database)
        opening.prepare(database, settings)
    out.print(f"The schema is {'now' if migrated else 'already'} at {schema.REVISIONS[-1]}.")
