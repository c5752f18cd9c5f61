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
from functools import cache
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

import psycopg
from psycopg import pq

from collector.model.errors import CollectorError, one_line

_OLDEST_VERSION = 15
_PLACES = ("lib/postgresql/*/bin", "pgsql-*/bin")
_LONGEST_SOCKET_FOLDER = 88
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
_INSTALL = (
    f"PostgreSQL {_OLDEST_VERSION} or later is not installed. Install it "
    "(`apt-get install postgresql`, `dnf install postgresql-server` or `brew install postgresql`), "
    "or set database.url to a server."
)


class PrivatePostgres:
    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir.absolute()
        self._home = self._state_dir / "postgres"
        self._exit = ExitStack()

    def url(self, database: str = "metering") -> str:
        return (
            f"postgresql://collector@/{database}?host={quote(str(self._socket_folder()))}&port=5432"
        )

    def __enter__(self) -> "PrivatePostgres":
        try:
            self._state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._users = self._exit.enter_context((self._state_dir / "postgres.users").open("a"))
            with self._turn():
                fcntl.flock(self._users, fcntl.LOCK_SH)
                self._start()
        except OSError as error:
            self._exit.close()
            raise CollectorError(
                f"The private PostgreSQL cannot use {error.filename or self._state_dir}: "
                f"{error.strerror}. Run as the owner of state_dir, or set another."
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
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
            self._start()

    @contextmanager
    def _turn(self) -> Iterator[IO[str]]:
        with (self._state_dir / "postgres.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield lock

    def _start(self) -> None:
        if not (self._home / "data").exists():
            self._create()
        if (link := self._socket_folder()) != self._home and not link.is_symlink():
            link.parent.mkdir(mode=0o700, exist_ok=True)
            if link.parent.lstat().st_uid != os.geteuid():
                raise CollectorError(f"{link.parent} is someone else's: set a shorter state_dir.")
            link.symlink_to(self._home)
        for _ in range(600):
            state = pq.PGconn.ping(self.url("postgres").encode())
            if state == pq.Ping.OK:
                break
            if state == pq.Ping.REJECT:
                # It is recovering, or stopping, for a command that was killed meanwhile.
                time.sleep(0.1)
            elif self._run(
                "pg_ctl", "start", "-t", "600", "-l", "{home}/log", "-o", "-k '{sockets}'"
            ).returncode:
                log = (self._home / "log").read_text(errors="replace").splitlines()[-3:]
                raise CollectorError(
                    f"The private PostgreSQL did not start: {one_line(' '.join(log), 600)} "
                    f"See {self._home / 'log'}."
                )
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            if not connection.execute(
                "SELECT FROM pg_database WHERE datname = 'metering'"
            ).rowcount:
                connection.execute("CREATE DATABASE metering")

    def _create(self) -> None:
        _binaries(None)
        self._home.mkdir(mode=0o700, exist_ok=True)
        if os.geteuid() == 0 and self._home.stat().st_uid == 0:
            account = _unprivileged()
            os.chown(self._home, account.pw_uid, account.pw_gid)
        # Built aside and then renamed, so that a kill leaves no half-made cluster.
        draft = self._home / f"draft-{os.getpid()}"
        for stale in self._home.glob("draft-*"):
            shutil.rmtree(stale, ignore_errors=True)
        options = ["-U", "collector", "-A", "trust", "-E", "UTF8", "--locale=C"]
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
        binary = _binaries(version.read_text().strip() if version.exists() else None) / program
        home, sockets = str(self._home), str(self._socket_folder())
        identity: dict[str, Any] = {}
        with ExitStack() as stack:
            if os.geteuid() == 0:
                # PostgreSQL refuses to run as root, and its user may not be allowed through the
                # folders above state_dir. An open descriptor leads it straight in.
                descriptor = os.open(self._home, os.O_RDONLY | os.O_DIRECTORY)
                stack.callback(os.close, descriptor)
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


def _binaries(version: str | None) -> Path:
    """The folder of the release that made a cluster, or else of the newest one installed."""
    on_path = shutil.which("pg_ctl")
    places = [
        *(place for pattern in _PLACES for place in Path("/usr").glob(pattern)),
        *([Path(on_path).resolve().parent] if on_path else []),
    ]
    found = {_version(place): place for place in places if (place / "initdb").exists()}
    chosen = int(version) if version else max(found, default=0)
    if version and chosen not in found:
        raise CollectorError(
            f"The private database was made by PostgreSQL {version}, which is no longer installed. "
            f"Install it again (`apt-get install postgresql-{version}`)."
        )
    if chosen < _OLDEST_VERSION:
        raise CollectorError(_INSTALL)
    return found[chosen]


@cache
def _version(place: Path) -> int:
    text = subprocess.run(
        [place / "pg_ctl", "--version"], capture_output=True, text=True, check=False
    )
    found = re.search(r"\) (\d+)", text.stdout)
    return int(found[1]) if found else 0


def _unprivileged() -> pwd.struct_passwd:
    try:
        return pwd.getpwnam("postgres")
    except KeyError:
        return pwd.getpwnam("nobody")
