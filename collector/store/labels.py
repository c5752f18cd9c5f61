"""Apply [points] and [portfolios] from the settings."""

from collector.config.settings import Settings
from collector.store.database import Transaction


def apply(tx: Transaction, settings: Settings) -> None:
    """Replace each table that the settings have, and leave alone one that they lack."""
    if settings.points is not None:
        tx.execute("DELETE FROM collector.labels")
        tx.cursor().executemany(
            "INSERT INTO collector.labels VALUES (%s, %s, %s, %s)",
            [(code, p.name, p.site, p.inverted) for code, p in settings.points.items()],
        )
