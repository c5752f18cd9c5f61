"""Open the database that the settings name, or the private one."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

from collector.config.settings import Settings
from collector.store import labels, migrating, simulated
from collector.store.database import Database, Transaction
from collector.store.private.server import PrivatePostgres


@contextmanager
def connect(settings: Settings) -> Iterator[Database]:
    """The database as it is. Nothing is asked of a server yet."""
    url, password = settings.database.url, settings.database.password
    with ExitStack() as stack:
        if url:
            database = Database(
                url.get_secret_value(), password.get_secret_value() if password else None
            )
        else:
            private = stack.enter_context(PrivatePostgres(settings.state_dir))
            database = Database(private.url(), revive=private.revive)
        yield stack.enter_context(closing(database))


def prepare(
    database: Database, settings: Settings, apply: Callable[[Transaction, Settings], list[str]]
) -> list[str]:
    """What every writer does first: migrate, and `apply` the names and portfolios.

    Returns what the user must be told.
    """
    if settings.database.migrate:
        migrating.migrate(database)
    else:
        migrating.require_current(database)
    with database.transaction() as tx:
        if settings.sources:
            simulated.admit(tx, is_simulated=settings.is_simulated)
        return apply(tx, settings)


def describe(settings: Settings, database: Database) -> str:
    """Which database this is, for a command that changes it."""
    if not settings.database.url:
        return f"the private database in {settings.state_dir}"
    with database.transaction() as tx:
        return f"the database {tx.info.dbname} on {tx.info.host}:{tx.info.port}"


@contextmanager
def for_writing(settings: Settings) -> Iterator[Database]:
    with connect(settings) as database:
        for note in prepare(database, settings, labels.add_new):
            print(note, file=sys.stderr)
        yield database


@contextmanager
def for_reading(settings: Settings) -> Iterator[Database]:
    with connect(settings) as database:
        # An analyst cannot see the version, and reads only what every release keeps.
        if not migrating.is_hidden(database):
            migrating.require_current(database)
        yield database
