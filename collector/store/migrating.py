"""Bring the schema up to date, or say why it cannot be used."""

from collections.abc import Callable
from pathlib import Path
from typing import cast

import structlog

from collector.model.errors import CollectorError
from collector.store import definitions
from collector.store.compaction import conversion
from collector.store.database import Database, Transaction

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the migrations inside the package. In a checkout they lie beside it.
MIGRATIONS = next(
    folder
    for folder in (_PACKAGE / "migrations", _PACKAGE.parent / "migrations")
    if folder.is_dir()
)
REVISIONS = sorted(script.name[:4] for script in (MIGRATIONS / "versions").glob("*.py"))

_TAKE_TURN = "SELECT pg_advisory_xact_lock(hashtext('collector.migrate'))"
_WITH_OLD_PACKS = "0001"
_NEW_PACKS = MIGRATIONS / "versions" / "0002_release_1_1" / "11_packs.sql"
_CONVERSION_PATIENCE = 600.0


def migrate(database: Database, progress: Callable[[int, int], None] | None = None) -> bool:
    """Apply what is pending, in one transaction, and say whether anything was.

    1.0's packs are converted first. At each percent, `progress` is told the series done and in all.
    """
    if is_current(database):
        return False
    _convert_packs(database, progress or _log_progress)
    # Alembic takes a third of a second to import, and most commands have nothing to migrate.
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with database.explained(), database.engine.begin() as connection:
        # Replicas that start together take turns, and the second finds nothing left to do.
        connection.exec_driver_sql(_TAKE_TURN)
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '60s'")
        if connection.exec_driver_sql("SELECT to_regnamespace('collector')").scalar() is None:
            connection.exec_driver_sql("CREATE SCHEMA collector")
        config.attributes["connection"] = connection
        tx = cast(Transaction, connection.connection.driver_connection)
        if _is_current(tx):
            return False
        if _revision(tx) is None:
            # The first migration creates views and functions of its own.
            command.upgrade(config, REVISIONS[0])
        if _revision(tx) == _WITH_OLD_PACKS:
            # A 1.0 daemon may have changed some packs since they were converted.
            tx.execute("LOCK collector.watermarks IN EXCLUSIVE MODE")
            for series_id in _pending_series(tx):
                conversion.convert(tx, series_id)
        definitions.remove(tx)
        command.upgrade(config, "head")
        definitions.install(tx)
    return True


def _convert_packs(database: Database, progress: Callable[[int, int], None]) -> None:
    with database.transaction(None) as tx:
        tx.execute(_TAKE_TURN)
        pending = _pending_series(tx) if _revision(tx) == _WITH_OLD_PACKS else []
    for number, series_id in enumerate(pending, 1):
        with database.transaction(_CONVERSION_PATIENCE) as tx:
            tx.execute(_TAKE_TURN)
            if _revision(tx) != _WITH_OLD_PACKS:
                return
            conversion.convert(tx, series_id)
        if number * 100 // len(pending) > (number - 1) * 100 // len(pending):
            progress(number, len(pending))


def _pending_series(tx: Transaction) -> list[int]:
    tx.execute(_NEW_PACKS.read_text(encoding="utf-8"))
    return conversion.pending(tx)


def _log_progress(done: int, total: int) -> None:
    structlog.get_logger().info("converting packs", series_done=done, series=total)


def is_current(database: Database) -> bool:
    """Raises if a later release has migrated this database."""
    with database.transaction() as tx:
        return _is_current(tx)


def _is_current(tx: Transaction) -> bool:
    revision = _revision(tx)
    if revision is not None and revision not in REVISIONS:
        raise CollectorError(
            f"The database has schema {revision}, newer than this release's {REVISIONS[-1]}. "
            "Upgrade collector, or restore a backup made before the upgrade."
        )
    return revision == REVISIONS[-1] and definitions.are_current(tx)


def require_current(database: Database) -> None:
    if not is_current(database):
        raise CollectorError("The database's schema is not up to date: run `collector migrate`.")


def is_hidden(database: Database) -> bool:
    """Whether the private schema is there, and closed to this login."""
    with database.transaction() as tx:
        [(hidden,)] = tx.execute(
            "SELECT NOT has_schema_privilege(to_regnamespace('collector'), 'USAGE')"
        )
    return bool(hidden)


def _revision(tx: Transaction) -> str | None:
    [(table,)] = tx.execute("SELECT to_regclass('collector.alembic_version')")
    row = (
        tx.execute("SELECT version_num FROM collector.alembic_version").fetchone()
        if table
        else None
    )
    return row[0] if row else None
