"""The quota: one row for each credential, which binds every process that shares the database."""

from datetime import datetime, timedelta
from typing import NamedTuple

from collector.store.database import Transaction

_WAIT = """
SELECT greatest(next_at, CASE WHEN NOT %s THEN held_until END) - collector.now()
FROM collector.quotas WHERE name = %s
"""
_STAMP = """
INSERT INTO collector.quotas AS q (name, next_at, stamped_at)
VALUES (%(name)s, collector.now() + %(reserve)s, collector.now())
ON CONFLICT (name) DO UPDATE
SET next_at = excluded.next_at, stamped_at = excluded.stamped_at, held_until = NULL
WHERE q.stamped_at = %(unused)s
   OR q.next_at <= collector.now()
      AND (%(first)s OR q.held_until IS NULL OR q.held_until <= collector.now())
RETURNING stamped_at
"""
_REBASE = """
UPDATE collector.quotas
SET next_at = collector.now() + (next_at - stamped_at), stamped_at = collector.now(),
    held_until = NULL
WHERE name = %s AND stamped_at > collector.now() + interval '5 seconds'
"""
_SETTLE = """
UPDATE collector.quotas SET next_at = %(next_at)s
WHERE name = %(name)s AND (stamped_at = %(stamp)s OR next_at < %(next_at)s)
"""
_HOLD = """
UPDATE collector.quotas SET held_until = greatest(next_at, collector.now()) + interval '5 seconds'
WHERE name = %s
"""


class Slot(NamedTuple):
    name: str
    stamp: datetime
    """Of the call before."""
    next_at: datetime


def wait(tx: Transaction, name: str, *, first: bool = False) -> timedelta:
    """How long until the next slot. For a caller that goes `first`, others leave it free."""
    # A clock that was set back would otherwise put the slot hours away.
    tx.execute(_REBASE, (name,))
    if first:
        tx.execute(_HOLD, (name,))
    row = tx.execute(_WAIT, (first, name)).fetchone()
    return max(row[0], timedelta(0)) if row else timedelta(0)


def stamp(
    tx: Transaction,
    name: str,
    reserve: timedelta,
    *,
    first: bool = False,
    unused: datetime | None = None,
) -> datetime | None:
    """Take the slot if it is free, and return when. Commit this before the call leaves.

    `unused` is a stamp of ours under which no call left, so that its slot is still free.
    """
    arguments = {"name": name, "reserve": reserve, "first": first, "unused": unused}
    row = tx.execute(_STAMP, arguments).fetchone()
    return row[0] if row else None


def settle(tx: Transaction, slot: Slot) -> None:
    """Set the next slot, once a call's end is known. A later stamp is never undone."""
    tx.execute(_SETTLE, slot._asdict())
