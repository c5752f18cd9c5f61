"""Try one login, to learn why PostgreSQL turns connections away, in whatever language it speaks."""

import ctypes
import re
import selectors
import socket
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from enum import Enum, auto
from typing import Any

import psycopg_binary.pq
from psycopg import pq
from psycopg.conninfo import make_conninfo

# psycopg keeps no SQLSTATE for a failed login. libpq prints it on request, which psycopg has no
# way to make.
_set_verbosity = ctypes.CDLL(psycopg_binary.pq.__file__).PQsetErrorVerbosity
_SQLSTATE_ONLY = 3
_WRONG_LOGIN = ("28", "3D000", "42501")
_PGBOUNCER_ERROR = "08P01"


class Login(Enum):
    ACCEPTED = auto()
    REFUSED = auto()
    """The user, the password or the database is wrong."""
    TLS_FAILED = auto()
    NOT_NOW = auto()
    """The server is starting, stopping or full."""
    NO_SERVER = auto()
    NO_ANSWER = auto()
    """Something listens, and says nothing."""


def attempt(options: Mapping[str, Any], seconds: float) -> Login:
    """Other threads run meanwhile, as they would not during psycopg's `PGconn.ping`."""
    deadline, spoke_tls = time.monotonic() + seconds, False
    with closing(_Connection(make_conninfo(**options))) as link:
        wanted: int = pq.PollingStatus.WRITING
        while link.pgconn.status not in (pq.ConnStatus.OK, pq.ConnStatus.BAD):
            reads = wanted == pq.PollingStatus.READING
            if not link.wait(reads, deadline - time.monotonic()):
                return Login.NO_ANSWER
            spoke_tls = link.pgconn.status == pq.ConnStatus.SSL_STARTUP and link.is_open()
            wanted = link.pgconn.connect_poll()
        return _outcome(link.pgconn, spoke_tls)


def _outcome(pgconn: pq.abc.PGconn, spoke_tls: bool) -> Login:
    if pgconn.status == pq.ConnStatus.OK:
        return Login.ACCEPTED
    states = re.findall(r"(?m):  ([0-9A-Z]{5})$", pgconn.error_message.decode(errors="replace"))
    if pgconn.needs_password or any(state.startswith(_WRONG_LOGIN) for state in states):
        return Login.REFUSED
    if states:
        is_refusal = _PGBOUNCER_ERROR in states and pgconn.used_password
        return Login.REFUSED if is_refusal else Login.NOT_NOW
    return Login.TLS_FAILED if spoke_tls else Login.NO_SERVER


class _Connection:
    def __init__(self, conninfo: str) -> None:
        self.pgconn = pq.PGconn.connect_start(conninfo.encode())
        _set_verbosity(ctypes.c_void_p(self.pgconn.pgconn_ptr), _SQLSTATE_ONLY)

    def wait(self, reads: bool, seconds: float) -> bool:
        with selectors.DefaultSelector() as selector:
            event = selectors.EVENT_READ if reads else selectors.EVENT_WRITE
            selector.register(self.pgconn.socket, event)
            return bool(selector.select(seconds))

    def is_open(self) -> bool:
        """Whether the other side has yet to hang up."""
        with (
            socket.socket(fileno=socket.dup(self.pgconn.socket)) as copy,
            suppress(ConnectionError),
        ):
            try:
                return bool(copy.recv(1, socket.MSG_PEEK))
            except BlockingIOError:
                return True
        return False

    def close(self) -> None:
        self.pgconn.finish()
