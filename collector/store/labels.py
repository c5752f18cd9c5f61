"""Apply [points] and [portfolios] from the settings."""

from typing import Any

from psycopg import sql

from collector.config.settings import Settings
from collector.store.database import Transaction


def apply(tx: Transaction, settings: Settings) -> None:
    """Make each table that the settings have match them, and leave alone one that they lack."""
    # Replicas that start together take turns. Readers are not held up.
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.labels'))")
    if (points := settings.points) is not None:
        _match(tx, "labels", {(code, p.name, p.site, p.inverted) for code, p in points.items()})
    if (portfolios := settings.portfolios) is not None:
        members = {
            (name, member.point, member.coefficient, member.since, member.until)
            for name, portfolio in portfolios.items()
            for member in portfolio.members
        }
        _match(tx, "portfolios", {(name,) for name in portfolios})
        _match(tx, "members", members)


def _match(tx: Transaction, name: str, rows: set[tuple[Any, ...]]) -> None:
    """Replace a table's rows, unless it has exactly these."""
    table = sql.Identifier("collector", name)
    if set(tx.execute(sql.SQL("TABLE {}").format(table), binary=True)) == rows:
        return
    tx.execute(sql.SQL("DELETE FROM {}").format(table))
    with tx.cursor().copy(sql.SQL("COPY {} FROM STDIN").format(table)) as copy:
        for row in rows:
            copy.write_row(row)
