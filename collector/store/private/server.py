"""A PostgreSQL of our own under `state_dir`, for users who have no server.

It is the system's own binaries, listening on a socket in a folder that only its owner can enter.
Commands share it: the first starts it, and the last to leave stops it.
"""

import fcntl
import hashlib
import os
import pwd
import re
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import psycopg

from collector.model.errors import CollectorError, one_line
from collector.store.database import DatabaseDown, is_refused_login
from collector.store.private import binaries

_LONGEST_SOCKET_FOLDER = 88
_ATTEMPTS = 5
_FROZEN_AFTER = 20
_UNITS_STATE = Path("/var/lib")
_START = ("start", "-t", "600", "-l", "{home}/log", "-o", "-k '{sockets}'")
_HAS_DATABASE = "SELECT FROM pg_database WHERE datname = 'metering'"
_SETTINGS = """
listen_addresses = ''
unix_socket_permissions = 0700
timezone = 'Europe/Paris'
shared_buffers = 256MB
max_wal_size = 2GB
random_page_cost = 1.1
jit = off
log_checkpoints = off
log_min_error_statement = panic
log_error_verbosity = terse
"""


class PrivatePostgres:
    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir.absolute()
        self._home = self._state_dir / "postgres"
        self._exit, self._in_use = ExitStack(), False

    def url(self, database: str = "metering") -> str:
        return (
            f"postgresql://collector@/{database}?host={quote(str(self._socket_folder()))}&port=5432"
        )

    def __enter__(self) -> "PrivatePostgres":
        binaries.folder()  # With no PostgreSQL, say that before anything about state_dir.
        try:
            self._state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._home.mkdir(mode=0o700, exist_ok=True)
            # The folders themselves are the locks, so root and their owner can share them.
            self._users = self._exit.enter_context(_opened(self._state_dir))
            with self._turn():
                fcntl.flock(self._users, fcntl.LOCK_SH)
                self._start()
        except CollectorError:
            self._exit.close()
            raise
        except OSError as error:
            self._exit.close()
            raise CollectorError(
                f"The private PostgreSQL cannot use {error.filename or self._state_dir}: "
                f"{error.strerror}. Run as the owner of state_dir, or set another."
            ) from None
        self._in_use = True
        return self

    def __exit__(self, *_: object) -> None:
        self._in_use = False
        with self._exit, suppress(BlockingIOError, FileNotFoundError), self._turn():
            try:
                fcntl.flock(self._users, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # A checkpoint can be slow, and the log makes it safe to skip.
                if self._run("pg_ctl", "stop", "-m", "fast", "-t", "2").returncode:
                    self._run("pg_ctl", "stop", "-m", "immediate", "-t", "1")
                if (link := self._socket_folder()) != self._home:
                    link.unlink()
            finally:
                fcntl.flock(self._users, fcntl.LOCK_UN)

    def revive(self) -> None:
        """Start the server again if it has died."""
        with self._turn():
            if self._in_use:
                self._start()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with _opened(self._home) as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _start(self) -> None:
        if not (self._home / "data").exists():
            self._create()
        if (link := self._socket_folder()) != self._home and not link.is_symlink():
            link.parent.mkdir(mode=0o700, exist_ok=True)
            if link.parent.lstat().st_uid != os.geteuid():
                raise CollectorError(f"{link.parent} is someone else's: set a shorter state_dir.")
            link.symlink_to(self._home)
        self._await_server()
        try:
            url = self.url("postgres")
            with psycopg.connect(url, autocommit=True, connect_timeout=_FROZEN_AFTER) as connection:
                if not connection.execute(_HAS_DATABASE).rowcount:
                    connection.execute("CREATE DATABASE metering")
        except psycopg.Error as error:
            raise CollectorError(f"The private PostgreSQL failed: {one_line(error)}") from None

    def _await_server(self) -> None:
        """One that a killed command left starting, recovering or stopping is waited for."""
        failures = 0
        while error := self._connection_error():
            if isinstance(error, psycopg.errors.ConnectionTimeout):
                raise DatabaseDown(
                    f"The private PostgreSQL has not answered for {_FROZEN_AFTER} s. "
                    f"Check its disk, or end the process that "
                    f"{self._home}/data/postmaster.pid names."
                )
            server_answered = "FATAL:" in str(error)
            if not server_answered:
                if self._run("pg_ctl", *_START).returncode == 0:
                    return
                failures += 1
            if failures == _ATTEMPTS:
                log = self._home / "log"
                last = log.read_text(errors="replace").splitlines()[-3:] if log.exists() else []
                raise CollectorError(
                    f"The private PostgreSQL did not start: {one_line(' '.join(last), 600)} "
                    f"See {log}."
                )
            time.sleep(0.3)

    def _connection_error(self) -> psycopg.OperationalError | None:
        """None once the server takes connections, even if it refuses our login."""
        try:
            psycopg.connect(self.url("postgres"), connect_timeout=_FROZEN_AFTER).close()
        except psycopg.OperationalError as error:
            return None if is_refused_login(error) else error
        return None

    def _create(self) -> None:
        if os.geteuid() == 0 and self._home.lstat().st_uid == 0:
            _hand_to_unit(self._state_dir)
            os.chown(self._home, *_unprivileged(self._state_dir), follow_symlinks=False)
        # Built aside and then renamed, so that a kill leaves no half-made cluster.
        draft = self._home / f"draft-{os.getpid()}"
        for stale in self._home.glob("draft-*"):
            shutil.rmtree(stale, ignore_errors=True)
        options = ["-U", "collector", "-E", "UTF8", "--locale=C"]
        # The socket is closed to other users. TCP is off, and needs a password if it is turned on.
        options += ["--auth-local=trust", "--auth-host=scram-sha-256"]
        result = self._run("initdb", *options, data=draft.name)
        if result.returncode:
            raise CollectorError(f"initdb failed in {self._home}: {one_line(result.stderr)}")
        with (draft / "postgresql.conf").open("a") as settings:
            settings.write(_SETTINGS)
        draft.rename(self._home / "data")

    def _run(
        self, program: str, *arguments: str, data: str = "data"
    ) -> subprocess.CompletedProcess[str]:
        version = self._home / "data" / "PG_VERSION"
        binary = (
            binaries.folder(version.read_text().strip() if version.exists() else None) / program
        )
        home, sockets = str(self._home), str(self._socket_folder())
        identity: dict[str, Any] = {}
        with ExitStack() as stack:
            if os.geteuid() == 0:
                # PostgreSQL refuses to run as root, and its user may not be allowed through the
                # folders above state_dir. An open descriptor leads it straight in.
                descriptor = stack.enter_context(_opened(self._home))
                home = sockets = f"/proc/self/fd/{descriptor}"
                owner = self._home.stat()
                identity = {
                    "user": owner.st_uid,
                    "group": owner.st_gid,
                    "extra_groups": [],
                    "pass_fds": [descriptor],
                }
            filled = [argument.format(home=home, sockets=sockets) for argument in arguments]
            return subprocess.run(
                [binary, "-D", f"{home}/{data}", *filled],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                cwd="/",
                env={"PATH": os.defpath, "LC_ALL": "C"},
                start_new_session=True,
                check=False,
                **identity,
            )

    def _socket_folder(self) -> Path:
        """The cluster's folder, or a link to it where its name cannot serve as a socket's."""
        if re.fullmatch(rf"[\w/.+@-]{{1,{_LONGEST_SOCKET_FOLDER}}}", str(self._home), re.ASCII):
            return self._home
        name = hashlib.sha256(os.fsencode(self._home)).hexdigest()[:16]
        return Path("/tmp", f"collector-{os.geteuid()}", name)


def _hand_to_unit(state_dir: Path) -> None:
    """When the unit starts, systemd would do this itself, and under a running server."""
    if state_dir.parent == _UNITS_STATE and state_dir.stat().st_uid == 0:
        with suppress(KeyError):
            account = pwd.getpwnam("collector")
            os.chown(state_dir, account.pw_uid, account.pw_gid)


def _unprivileged(state_dir: Path) -> tuple[int, int]:
    """Who runs the server in root's place: the owner of state_dir, or else a system account."""
    if (owner := state_dir.stat()).st_uid:
        return owner.st_uid, owner.st_gid
    try:
        account = pwd.getpwnam("postgres")
    except KeyError:
        account = pwd.getpwnam("nobody")
    return account.pw_uid, account.pw_gid


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
