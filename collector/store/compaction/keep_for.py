"""A new or shorter `keep_for` may be a slip, so it deletes nothing until someone confirms it."""

from datetime import datetime, timedelta

from collector.model.time import HOUR, Minute, floor, to_minute, to_text
from collector.store.database import Transaction

_CONFIRM = """
INSERT INTO collector.retention VALUES (%s)
ON CONFLICT ((true)) DO UPDATE SET keep_for = excluded.keep_for
"""
_IS_CONFIRMED = "SELECT FROM collector.retention WHERE keep_for <= %s"
_OLDER = """
SELECT coalesce(sum((upper(run) - lower(run)) / resolution), 0), count(DISTINCT point)
FROM collector.stored_steps, unnest(held * int4multirange(int4range(NULL, %s))) run
"""


def first_kept(now: datetime, keep_for: timedelta) -> Minute:
    return floor(to_minute(now - keep_for), HOUR)


def confirm(tx: Transaction, keep_for: timedelta) -> None:
    tx.execute(_CONFIRM, (keep_for,))


def adopt(tx: Transaction, keep_for: timedelta | None) -> timedelta | None:
    """The `keep_for` to apply, if any. A longer one, or none, ends what was confirmed before."""
    if keep_for is None:
        tx.execute("DELETE FROM collector.retention")
    elif tx.execute(_IS_CONFIRMED, (keep_for,)).rowcount:
        confirm(tx, keep_for)
        return keep_for
    return None


def waiting(tx: Transaction, keep_for: timedelta | None) -> str | None:
    """What a `keep_for` that is not yet confirmed would delete, in words."""
    if keep_for is None or tx.execute(_IS_CONFIRMED, (keep_for,)).rowcount:
        return None
    [(now,)] = tx.execute("SELECT collector.now()")
    before = first_kept(now, keep_for)
    [(values, points)] = tx.execute(_OLDER, (before,))
    return (
        f"storage.keep_for ({keep_for / timedelta(days=1):,g} days) is new or shorter, and deletes "
        f"nothing until `collector compact --yes`. It would delete all that comes before "
        f"{to_text(before)}: {values:,} values of {points:,} points, with their revisions, "
        "indexes and calls."
    )
