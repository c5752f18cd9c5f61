"""Bring the schema up to date, or say why it cannot be used."""

import runpy
import sys
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import cast

import structlog

from collector.model.errors import CollectorError, one_line
from collector.store import definitions
from collector.store.database import Database, DatabaseLocked, Transaction

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the migrations inside the package. In a checkout they lie beside it.
MIGRATIONS = next(
    folder
    for folder in (_PACKAGE / "migrations", _PACKAGE.parent / "migrations")
    if folder.is_dir()
)
REVISIONS = sorted(script.name[:4] for script in (MIGRATIONS / "versions").glob("*.py"))

_TAKE_TURN = "SELECT pg_advisory_xact_lock(hashtext('collector.migrate'))"
_CONVERSION_TIMEOUT = 600.0
_LOCK_SECONDS, _PAUSE_SECONDS = 2, 4
_BLOCKERS = """
SELECT DISTINCT a.pid, a.usename, a.application_name, date_trunc('second', now() - a.xact_start)
FROM pg_locks l JOIN pg_stat_activity a USING (pid) JOIN pg_class c ON c.oid = l.relation
WHERE l.granted AND a.datname = current_database() AND a.pid <> pg_backend_pid()
  AND c.relnamespace IN (to_regnamespace('collector'), to_regnamespace('metering'))
  -- The start of another user's transaction may be hidden.
  AND (a.xact_start > now() - interval '1 second') IS NOT TRUE
ORDER BY 1 LIMIT 5
"""


def _log_progress(done: int, total: int) -> None:
    structlog.get_logger().info("converting stored values", series_done=done, series=total)


def _print(error: CollectorError) -> None:
    print(error, file=sys.stderr)


def migrate(
    database: Database,
    progress: Callable[[int, int], None] = _log_progress,
    blocked: Callable[[CollectorError], None] = _print,
) -> bool:
    """Apply what is pending, in one transaction, and say whether anything was.

    Long conversions come first. At each percent, `progress` is told the series done and in all.
    A lock is waited for briefly, so that nobody queues behind it, and `blocked` is told why.
    """
    if is_current(database):
        return False
    _prepare(database, progress)
    while True:
        try:
            return _upgrade(database)
        except DatabaseLocked:
            blocked(CollectorError(f"The upgrade waits for a lock. {_blockers(database)}".strip()))
            time.sleep(_PAUSE_SECONDS)


def _blockers(database: Database) -> str:
    with database.transaction() as tx:
        return " ".join(
            f"Session {pid} of {one_line(user)}{f' ({one_line(program)})' if program else ''} "
            f"holds a lock{f', for {age}' if age else ''}: end its transaction, or run "
            f"SELECT pg_terminate_backend({pid})."
            for pid, user, program, age in tx.execute(_BLOCKERS)
        )


def _upgrade(database: Database) -> bool:
    # Alembic takes a third of a second to import, and most commands have nothing to migrate.
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with database.explained(), database.engine.begin() as connection:
        # Replicas that start together take turns, and the second finds nothing left to do.
        connection.exec_driver_sql(_TAKE_TURN)
        connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_LOCK_SECONDS}s'")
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
        definitions.remove(tx)
        command.upgrade(config, "head")
        definitions.install(tx)
    return True


def _prepare(database: Database, progress: Callable[[int, int], None]) -> None:
    """Run the `prepare.py` of the next migration, if it has one: a series in each transaction."""
    with database.transaction(None) as tx:
        tx.execute(_TAKE_TURN)
        revision = _revision(tx)
        following = dict(pairwise(REVISIONS)).get(revision or "")
        scripts = following and list(MIGRATIONS.glob(f"versions/{following}_*/prepare.py"))
        if not scripts:
            return
        script = runpy.run_path(str(scripts[0]))
        pending = script["pending"](tx)
    for number, series_id in enumerate(pending, 1):
        with database.transaction(_CONVERSION_TIMEOUT) as tx:
            tx.execute(_TAKE_TURN)
            if _revision(tx) != revision:
                return
            script["convert"](tx, series_id)
        if number * 100 // len(pending) > (number - 1) * 100 // len(pending):
            progress(number, len(pending))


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
        text = "The database's schema is not up to date: run `collector migrate`."
        raise CollectorError(f"{text} {_blockers(database)}".strip())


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
