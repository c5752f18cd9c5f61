"""Which daemons are running. Each renews a row of its own, so that one that died is soon known."""

import os
import socket
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import delete, func, select
from sqlalchemy.dialects.postgresql import insert

from collector.model.version import VERSION
from collector.schema.operations import daemons
from collector.store.database import Transaction

RENEW_EVERY = timedelta(seconds=5)
_DEAD_AFTER = timedelta(seconds=30)
_AGE = func.collector.now() - daemons.c.seen_at


class Daemon(NamedTuple):
    host: str
    pid: int
    version: str
    started_at: datetime
    sources: list[str]
    problem: str | None


def renew(tx: Transaction, started_at: datetime, sources: list[str], problem: str | None) -> None:
    """Say that this process runs."""
    facts = {
        "host": socket.gethostname(),
        "version": VERSION,
        "started_at": started_at,
        "seen_at": func.collector.now(),
        "sources": sources,
        "problem": problem,
    }
    row = insert(daemons).values(pid_namespace=_pid_namespace(), pid=os.getpid(), **facts)
    tx.core.execute(row.on_conflict_do_update(index_elements=list(daemons.primary_key), set_=facts))


def leave(tx: Transaction) -> None:
    ours = (daemons.c.pid_namespace == _pid_namespace()) & (daemons.c.pid == os.getpid())
    tx.core.execute(delete(daemons).where(ours))


def forget_dead(tx: Transaction) -> None:
    tx.core.execute(delete(daemons).where(_AGE > _DEAD_AFTER))


def running(tx: Transaction) -> list[Daemon]:
    columns = [daemons.c.pid_namespace, *(daemons.c[name] for name in Daemon._fields)]
    rows = tx.core.execute(
        select(*columns).where(_AGE <= _DEAD_AFTER).order_by(daemons.c.started_at)
    )
    here = _pid_namespace()
    return [Daemon(*row[1:]) for row in rows if row.pid_namespace != here or _lives(row.pid)]


def _pid_namespace() -> str:
    """Containers can share a host name, and machines the number of a namespace."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()


def _lives(pid: int) -> bool:
    try:
        with suppress(PermissionError):
            os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def try_writing(tx: Transaction) -> None:
    """Raises what a daemon would meet, and be unable to record. It leaves nothing."""
    with tx.transaction(force_rollback=True):
        renew(tx, datetime.now(UTC), [], None)
