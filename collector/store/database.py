"""Connections and transactions, with every wait bounded."""

import os
import re
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any, cast

import psycopg
import sqlalchemy
from psycopg import pq
from psycopg.conninfo import conninfo_to_dict

from collector.model.errors import CollectorError, one_line
from collector.store import tls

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
# libpq gives no SQLSTATE for a failed connection. In any language, a server that refuses a login
# quotes the role or the database. PgBouncer speaks English, and so does libpq itself.
_REFUSAL = re.compile(r'FATAL: .*(["«»]|authentication failed|no such (user|database))')
_NO_ROOM = re.compile(r"too many|trop de|slots")
_TLS_FAILURE = re.compile(r"does not support SSL|SSL error|certificate|private key")


class Transaction(psycopg.Connection[tuple[Any, ...]]):
    """psycopg's connection, for SQL text and COPY."""

    core: sqlalchemy.Connection
    """The same transaction, for SQLAlchemy's statements."""


class DatabaseError(CollectorError):
    """The database refused or dropped a transaction, of which nothing was kept."""


class DatabaseDown(DatabaseError):
    """It cannot be reached, and may come back."""


class DatabaseReadOnly(DatabaseDown):
    """It is a standby, and may yet be promoted, or its name be moved to the primary."""

    def __init__(self) -> None:
        super().__init__(
            "The database is read-only, so nothing is collected. Promote it, or point "
            "database.url at the primary."
        )


class DatabaseFull(DatabaseError):
    """It has no room for more."""


class DatabaseLocked(DatabaseError):
    """Another session has held a lock for too long."""


class LoginRefused(DatabaseError):
    """The user, the password or the database is wrong, and waiting will not mend that."""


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
        self._login: dict[str, Any] = conninfo_to_dict(url)
        self._login |= tls.default_mode(self._login)
        if password:
            self._login["password"] = password
        self._now = now
        self.engine = sqlalchemy.create_engine(
            "postgresql+psycopg://",
            creator=lambda: self._connect(self._login),
            hide_parameters=True,
            pool_size=4,
            max_overflow=28,
            pool_use_lifo=True,
            pool_reset_on_return=None,
        )

    @contextmanager
    def transaction(self, timeout: float | None = 60.0) -> Iterator[Transaction]:
        """Commits if the block ends well. Raises DatabaseError.

        A process frozen inside the block holds its locks for `timeout` seconds at most, and a
        link that stalls is cut. None lifts every limit, for long work that a person started.
        """
        with self.explained():
            try:
                tx, cutter = self._begin(timeout)
            except _StaleConnection:
                tx, cutter = self._begin(timeout)
            core = tx.core
            try:
                yield tx
                core.commit()
            except BaseException as error:
                is_lost = tx.closed
                core.invalidate()
                cause = getattr(error, "orig", error)
                if isinstance(cause, DatabaseReadOnly | psycopg.errors.ReadOnlySqlTransaction):
                    # After a failover, only new connections lead to the new primary.
                    self.engine.dispose()
                # psycopg trips over a connection that PgBouncer ends in the middle of a COPY.
                if is_lost and isinstance(error, ValueError):
                    raise psycopg.OperationalError("the connection was lost") from None
                raise
            finally:
                cutter.cancel()
                core.close()

    def evict_frozen(self) -> int:
        """End the transactions of frozen replicas that others are waiting behind."""
        with self.transaction() as tx:
            return tx.execute(_EVICT).rowcount

    def require_writable(self) -> None:
        with self.transaction() as tx:
            if tx.execute("SHOW transaction_read_only").fetchone() == ("on",):
                raise DatabaseReadOnly

    def change_password(self, password: str | None) -> None:
        """For new connections. If the server refuses it, the old one stays."""
        changed = self._login | {"password": password}
        with suppress(DatabaseDown):
            self._connect(changed).close()
        self._login = changed

    def environment(self) -> dict[str, str]:
        """The login as libpq's variables, which unlike arguments other users cannot read."""
        return {
            option.envvar.decode(): str(value)
            for option in pq.Conninfo.get_defaults()
            if option.envvar and (value := self._login.get(option.keyword.decode()))
        }

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the driver's errors into one line, which quotes no value and no password."""
        try:
            yield
        except (psycopg.Error, sqlalchemy.exc.DBAPIError, sqlalchemy.exc.TimeoutError) as error:
            raise self._explain(getattr(error, "orig", None) or error) from None

    def _connect(self, given: dict[str, Any]) -> Transaction:
        options: dict[str, Any] = _CONNECTION_DEFAULTS | given
        try:
            # PgBouncer before 1.22 cannot follow prepared statements.
            return Transaction.connect(**options, prepare_threshold=None)
        except psycopg.OperationalError as error:
            text = _describe(error, given)
            if is_refused_login(error):
                raise LoginRefused(
                    f"The database refused the login: {text}. Check database.url and its password."
                ) from None
            if _TLS_FAILURE.search(str(error)):
                raise DatabaseError(
                    f"TLS with the database failed: {text}. Check sslmode and sslrootcert in "
                    "database.url. Off loopback, only a stated sslmode allows clear text."
                ) from None
            raise _unreachable(text) from None

    def _begin(self, timeout: float | None) -> tuple[Transaction, "_Cutter"]:
        core = self.engine.connect()
        core.begin()
        tx = cast(Transaction, core.connection.driver_connection)
        tx.core = core
        # A large reply takes a while to write, however short the call that brought it.
        statement = max(timeout, _SHORTEST_STATEMENT) if timeout else 0
        idle = f"{round((timeout or 0) * 1000)}ms"
        cutter = _Cutter(tx, 1.5 * statement)
        try:
            tx.execute(
                _BEGIN,
                {
                    "statement": f"{round(statement * 1000)}ms",
                    "lock": f"{round(statement * 1000)}ms",
                    "idle": idle,
                    "name": f"collector {idle}" if timeout else "collector",
                    "now": self._now().isoformat() if self._now else "",
                },
            )
        except psycopg.Error as error:
            # The server has probably restarted, and then the whole pool is as stale.
            cutter.cancel()
            core.invalidate()
            core.close()
            self.engine.dispose()
            raise _StaleConnection(str(error)) from None
        return tx, cutter

    def _explain(self, error: BaseException) -> DatabaseError:
        state = getattr(error, "sqlstate", None) or ""
        text = _describe(error, self._login)
        if state == "25006":
            return DatabaseReadOnly()
        if state in ("42P01", "3F000"):
            return DatabaseError(f"The schema is not there ({text}): run `collector migrate`.")
        if state == "42501":
            return DatabaseError(
                f"The database user lacks a right: {text}. Every command but `export` needs the "
                "login that owns the database."
            )
        if state == "53100":
            return DatabaseFull(
                f"The database's disk is full ({text}). Free some space: calls wait for that."
            )
        if state == "55P03":
            return DatabaseLocked(f"The database is busy: {text}. Look for a long transaction.")
        if not state or state.startswith(("08", "57P")):
            return _unreachable(text)
        return DatabaseError(f"The database failed: {text} (SQLSTATE {state}).")


def is_refused_login(error: psycopg.OperationalError) -> bool:
    """As opposed to a server that is away, starting, stopping or full."""
    if error.pgconn and error.pgconn.needs_password:
        return True
    return bool(_REFUSAL.search(str(error))) and not _NO_ROOM.search(str(error))


def _describe(error: BaseException, given: dict[str, Any]) -> str:
    primary = error.diag.message_primary if isinstance(error, psycopg.Error) else None
    text = (primary or str(error)).split("\n")[0].rpartition("FATAL:")[2]
    if len(password := str(given.get("password") or "")) >= 8:
        text = text.replace(password, "[secret]")
    return one_line(text).rstrip(".")


def _unreachable(text: str) -> DatabaseDown:
    return DatabaseDown(
        f"The database cannot be reached: {text}. Check that it runs, and database.url."
    )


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
