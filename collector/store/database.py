"""Connections and transactions, with every wait bounded."""

import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any, TypeAlias, cast

import psycopg
import sqlalchemy
from psycopg.conninfo import conninfo_to_dict

from collector.model.errors import CollectorError, one_line

Transaction: TypeAlias = psycopg.Connection[tuple[Any, ...]]

_CONNECTION_DEFAULTS = {
    "application_name": "collector",
    "client_encoding": "UTF8",
    "connect_timeout": "5",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
# All are local to the transaction, so that they hold through PgBouncer and leak to no one.
_BEGIN = """
SELECT set_config('statement_timeout', %(statement)s, true),
       set_config('lock_timeout', %(lock)s, true),
       set_config('idle_in_transaction_session_timeout', %(idle)s, true),
       set_config('application_name', %(name)s, true),
       set_config('collector.now', %(now)s, true),
       set_config('TimeZone', 'UTC', true),
       set_config('jit', 'off', true)
"""
# The server's timeouts do not fire while it waits for the rest of a COPY from a frozen client.
_EVICT = """
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE datname = current_database() AND usename = current_user
  AND state = 'active' AND wait_event_type = 'Client'
  AND query_start < now() - substring(application_name FROM '^collector (\\d+ms)$')::interval
  AND pid IN (SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity
              WHERE wait_event_type = 'Lock')
"""
_SHORTEST_STATEMENT = 20.0
# A failure to connect carries no SQLSTATE.
_REFUSED_LOGIN = ("authentication failed", "no password supplied", "pg_hba.conf", "does not exist")


class DatabaseError(CollectorError):
    """The database refused or dropped a transaction, of which nothing was kept."""


class DatabaseDown(DatabaseError):
    """It cannot be reached, and may come back."""


class Database:
    def __init__(
        self,
        url: str,
        password: str | None = None,
        *,
        revive: Callable[[], None] = lambda: None,
        now: Callable[[], datetime] | None = None,
    ) -> None:
        """`revive` restarts a server of our own. `now` replaces its clock, for a simulation."""
        self.revive = revive
        self._options: dict[str, Any] = _CONNECTION_DEFAULTS | conninfo_to_dict(url)
        if password:
            self._options["password"] = password
        self._now = now
        self.engine = sqlalchemy.create_engine(
            "postgresql+psycopg://",
            # PgBouncer before 1.22 cannot follow prepared statements.
            creator=lambda: psycopg.connect(**self._options, prepare_threshold=None),
            hide_parameters=True,
            pool_size=4,
            max_overflow=28,
            pool_use_lifo=True,
            pool_reset_on_return=None,
        )

    @contextmanager
    def transaction(self, patience: float | None = 60.0) -> Iterator[Transaction]:
        """Commits if the block ends well. Raises DatabaseError.

        A process frozen inside the block holds its locks for `patience` seconds at most, and a
        link that stalls is cut. None lifts every limit, for long work that a person started.
        """
        with self.explained():
            try:
                pooled, cutter = self._begin(patience)
            except _StaleConnection:
                pooled, cutter = self._begin(patience)
            connection = cast(Transaction, pooled.driver_connection)
            try:
                yield connection
                connection.commit()
            except BaseException as error:
                is_lost = connection.closed
                pooled.invalidate()
                # psycopg trips over a connection that PgBouncer ends in the middle of a COPY.
                if is_lost and isinstance(error, ValueError):
                    raise psycopg.OperationalError("the connection was lost") from None
                raise
            finally:
                cutter.cancel()
                pooled.close()

    def evict_frozen(self) -> int:
        """End the transactions of frozen replicas that others are waiting behind."""
        with self.transaction() as tx:
            return tx.execute(_EVICT).rowcount

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the driver's errors into one line, which quotes no value and no password."""
        try:
            yield
        except (psycopg.Error, sqlalchemy.exc.DBAPIError, sqlalchemy.exc.TimeoutError) as error:
            raise self._explain(getattr(error, "orig", None) or error) from None

    def _begin(self, patience: float | None) -> tuple[sqlalchemy.PoolProxiedConnection, "_Cutter"]:
        pooled = self.engine.raw_connection()
        connection = cast(Transaction, pooled.driver_connection)
        # A large reply takes a while to write, however short the call that brought it.
        statement = max(patience, _SHORTEST_STATEMENT) if patience else 0
        idle = f"{round((patience or 0) * 1000)}ms"
        cutter = _Cutter(connection, 1.5 * statement)
        try:
            connection.execute(
                _BEGIN,
                {
                    "statement": f"{round(statement * 1000)}ms",
                    "lock": f"{round(statement * 1000)}ms",
                    "idle": idle,
                    "name": f"collector {idle}" if patience else "collector",
                    "now": self._now().isoformat() if self._now else "",
                },
            )
        except psycopg.Error as error:
            # The server has probably restarted, and then the whole pool is as stale.
            cutter.cancel()
            pooled.invalidate()
            self.engine.dispose()
            raise _StaleConnection(str(error)) from None
        return pooled, cutter

    def _explain(self, error: BaseException) -> DatabaseError:
        state = getattr(error, "sqlstate", None) or ""
        primary = error.diag.message_primary if isinstance(error, psycopg.Error) else None
        text = (primary or str(error)).split("\n")[0].rpartition("FATAL:")[2]
        if len(password := str(self._options.get("password", ""))) >= 8:
            text = text.replace(password, "[secret]")
        text = one_line(text).rstrip(".")
        if not state and any(words in text for words in _REFUSED_LOGIN):
            return DatabaseError(
                f"The database refused the login: {text}. Check database.url and its password."
            )
        if state in ("42P01", "3F000"):
            return DatabaseError(f"The schema is not there ({text}): run `collector migrate`.")
        if state == "42501":
            return DatabaseError(
                f"The database user lacks a right: {text}. Every command but `export` needs the "
                "login that owns the database."
            )
        if "SSL" in text and "closed" not in text and "SYSCALL" not in text:
            return DatabaseError(
                f"TLS with the database failed: {text}. Check sslmode and sslrootcert in its url."
            )
        if not state or state.startswith(("08", "57P")):
            return DatabaseDown(
                f"The database cannot be reached: {text}. Check that it runs, and database.url."
            )
        return DatabaseError(f"The database failed: {text} (SQLSTATE {state}).")


class _StaleConnection(psycopg.OperationalError):
    pass


class _Cutter:
    """Shuts a connection's socket after a time: a stalled link trips no timeout of libpq's."""

    def __init__(self, connection: Transaction, seconds: float) -> None:
        self._timer = threading.Timer(seconds, self._cut, [connection])
        self._timer.daemon = True
        if seconds:
            self._timer.start()

    def cancel(self) -> None:
        self._timer.cancel()

    @staticmethod
    def _cut(connection: Transaction) -> None:
        with (
            suppress(OSError, psycopg.Error),
            socket.socket(fileno=os.dup(connection.fileno())) as link,
        ):
            link.shutdown(socket.SHUT_RDWR)
