"""The monthly partitions of `value_rows`."""

from datetime import datetime, timedelta

from psycopg import sql

from collector.model.spans import Spans
from collector.model.time import to_datetime
from collector.store.database import Transaction

_ATTACHED = """
SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid
WHERE inhparent = 'collector.value_rows'::regclass
"""
# CREATE TABLE … PARTITION OF would wait for every open reader, and make all writers wait in turn.
# ATTACH takes a lock that neither minds.
_CREATE = sql.SQL("""
CREATE TABLE collector.{name} (LIKE collector.value_rows INCLUDING ALL);
ALTER TABLE collector.value_rows ATTACH PARTITION collector.{name}
    FOR VALUES FROM ({start}) TO ({end})
""")


def ensure(tx: Transaction, steps: Spans) -> None:
    """Attach the months that these steps need."""
    months = {f"value_rows_{month:%Y_%m}": month for month in _months(steps)}
    if months.keys() <= _attached(tx):
        return
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.partitions'))")
    for name in sorted(months.keys() - _attached(tx)):
        start = months[name]
        tx.execute(_CREATE.format(name=sql.Identifier(name), start=start, end=_next(start)))


def _attached(tx: Transaction) -> set[str]:
    return {name for (name,) in tx.execute(_ATTACHED)}


def _months(steps: Spans) -> set[datetime]:
    months = set()
    for window in steps:
        month = to_datetime(window.start).replace(day=1, hour=0, minute=0)
        while month < to_datetime(window.end):
            months.add(month)
            month = _next(month)
    return months


def _next(month: datetime) -> datetime:
    return (month + timedelta(days=32)).replace(day=1)
