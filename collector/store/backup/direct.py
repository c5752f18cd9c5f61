"""Reach the database without a pooler, for PostgreSQL's own programs.

pg_dump and pg_restore set their session's search_path and timeouts. A pooler would leave those on
a connection that it then hands to others.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from collector.config.settings import Settings
from collector.model.errors import CollectorError
from collector.store import opening
from collector.store.database import Database, DatabaseError

_IDENTITY = """
SELECT system_identifier, oid FROM pg_control_system(), pg_database
WHERE datname = current_database()
"""


@contextmanager
def connect(settings: Settings, *, allow_pooler: bool = False) -> Iterator[Database]:
    """Through `database.direct_url` if it is set."""
    direct = settings.database.direct()
    # Some hosts have a proxy that looks like a pooler, so an address of its own is believed.
    is_own_address = direct.url != settings.database.url
    try:
        with opening.connect(settings.model_copy(update={"database": direct})) as database:
            if not (is_own_address or allow_pooler) and _is_pooled(database):
                raise CollectorError(
                    "database.url leads to a pooler, where pg_dump and pg_restore would leave "
                    "their settings on shared connections. Set database.direct_url to the server "
                    "itself."
                )
            yield database
    except DatabaseError as error:
        if not is_own_address:
            raise
        raise CollectorError(str(error).replace("database.url", "database.direct_url")) from None


def require_same(pooled: Database, direct: Database) -> None:
    if _identity(pooled) != _identity(direct):
        raise CollectorError("database.direct_url leads to another database than database.url.")


def _is_pooled(database: Database) -> bool:
    """A pooler answers the login itself, with a process id that it makes up."""
    with database.transaction() as tx:
        return tx.execute("SELECT pg_backend_pid()").fetchone() != (tx.info.backend_pid,)


def _identity(database: Database) -> object:
    with database.transaction() as tx:
        return tx.execute(_IDENTITY).fetchone()
