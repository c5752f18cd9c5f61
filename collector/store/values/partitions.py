"""The monthly partitions of `value_rows`."""

from datetime import UTC, datetime, timedelta

from psycopg import errors, sql

from collector.model.spans import Spans
from collector.model.time import Window, to_datetime, to_minute
from collector.store.database import Transaction

_NAME = "value_rows_%Y_%m"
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
_HAS_NO_PAGE = "SELECT pg_relation_size(to_regclass('collector.' || %s)) = 0"
# Whoever comes while we wait for this lock queues behind us, so we hardly wait.
_EXCLUDE = sql.SQL("""
SET LOCAL lock_timeout = '20ms';
LOCK TABLE ONLY collector.value_rows, collector.{name} IN ACCESS EXCLUSIVE MODE
""")


def ensure(tx: Transaction, steps: Spans) -> None:
    """Attach the months that these steps need, and keep them until the transaction ends."""
    tx.execute("LOCK TABLE ONLY collector.value_rows IN ROW EXCLUSIVE MODE")
    months = {month.strftime(_NAME): month for month in _months(steps)}
    if months.keys() <= _names(tx):
        return
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.partitions'))")
    for name in sorted(months.keys() - _names(tx)):
        start = months[name]
        tx.execute(_CREATE.format(name=sql.Identifier(name), start=start, end=_next(start)))


def attached(tx: Transaction) -> dict[str, Window]:
    """Each partition's month, by name, oldest first."""
    months = {
        name: datetime.strptime(name, _NAME).replace(tzinfo=UTC) for name in sorted(_names(tx))
    }
    return {name: Window(to_minute(m), to_minute(_next(m))) for name, m in months.items()}


def drop_if_vacant(tx: Transaction, name: str) -> bool:
    """Drop a partition that has no page left and that nobody is using. Say whether it is gone.

    VACUUM removes a row only once no snapshot can see it. So a table without pages is empty for
    every reader, however old its transaction, which a table without visible rows is not.
    """
    if tx.execute(_HAS_NO_PAGE, (name,)).fetchone() == (True,):
        try:
            with tx.transaction():
                tx.execute(_EXCLUDE.format(name=sql.Identifier(name)))
        except (errors.LockNotAvailable, errors.UndefinedTable):
            return name not in _names(tx)
        if tx.execute(_HAS_NO_PAGE, (name,)).fetchone() == (True,):
            tx.execute(sql.SQL("DROP TABLE {}").format(sql.Identifier("collector", name)))
    return name not in _names(tx)


def _names(tx: Transaction) -> set[str]:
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
