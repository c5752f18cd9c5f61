"""The partitions of `value_rows`: whole UTC days, within one month."""

from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import or_

from psycopg import errors, sql

from collector.model.spans import NOTHING, Spans
from collector.model.time import DAY, Minute, Window, ceil, floor, to_datetime, to_minute
from collector.store.database import Transaction

_MOST_IN_A_MONTH = 8
"""Every partition slows queries a little. With a long `compact_after`, days give way to months."""

_ATTACHED = """
SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid
WHERE inhparent = 'collector.value_rows'::regclass
"""
# CREATE TABLE … PARTITION OF would wait for every open reader, and make all writers wait in turn.
# ATTACH takes a lock that neither minds.
_CREATE = sql.SQL("""
CREATE TABLE {name} (LIKE collector.value_rows INCLUDING ALL);
ALTER TABLE collector.value_rows ATTACH PARTITION {name} FOR VALUES FROM ({start}) TO ({end})
""")
_HAS_NO_PAGE = "SELECT pg_relation_size(to_regclass('collector.' || %s)) = 0"
# Whoever comes while we wait for this lock queues behind us, so we hardly wait.
_EXCLUDE = sql.SQL("""
SET LOCAL lock_timeout = '20ms';
LOCK TABLE ONLY collector.value_rows, {name} IN ACCESS EXCLUSIVE MODE
""")


def ensure(tx: Transaction, steps: Spans) -> None:
    """Attach the days that these steps need, and keep them until the transaction ends.

    Live collection adds a day at a time, so that space comes back daily. An import adds its days
    as one partition for each month.
    """
    tx.execute("LOCK TABLE ONLY collector.value_rows IN ROW EXCLUSIVE MODE")
    if not steps - _covered(attached(tx)):
        return
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.partitions'))")
    existing = attached(tx)
    while missing := steps - _covered(existing):
        month = _month(missing.start)
        free = next(w for w in Spans.of(*month) - _covered(existing) if w.end > missing.start)
        needed = missing.within(*free)
        new = Window(floor(needed.start, DAY), ceil(needed.end, DAY))
        if sum(month.start <= w.start < month.end for w in existing) >= _MOST_IN_A_MONTH - 1:
            new = free
        start, end = map(to_datetime, new)
        tx.execute(_CREATE.format(name=_identifier(new), start=start, end=end))
        existing.append(new)


def attached(tx: Transaction) -> list[Window]:
    """Oldest first."""
    bounds = (table.split("_")[-2:] for (table,) in tx.execute(_ATTACHED))
    return sorted(Window(_midnight(start), _midnight(end)) for start, end in bounds)


def name(partition: Window) -> str:
    return "value_rows_{:%Y%m%d}_{:%Y%m%d}".format(*map(to_datetime, partition))


def drop_if_vacant(tx: Transaction, partition: Window) -> bool:
    """Drop a partition that has no page left and that nobody is using. Say whether it is gone.

    VACUUM removes a row only once no snapshot can see it. So a table without pages is empty for
    every reader, however old its transaction, which a table without visible rows is not.
    """
    if tx.execute(_HAS_NO_PAGE, (name(partition),)).fetchone() == (True,):
        try:
            with tx.transaction():
                tx.execute(_EXCLUDE.format(name=_identifier(partition)))
        except (errors.LockNotAvailable, errors.UndefinedTable):
            return partition not in attached(tx)
        if tx.execute(_HAS_NO_PAGE, (name(partition),)).fetchone() == (True,):
            tx.execute(sql.SQL("DROP TABLE {}").format(_identifier(partition)))
    return partition not in attached(tx)


def _identifier(partition: Window) -> sql.Identifier:
    return sql.Identifier("collector", name(partition))


def _covered(partitions: list[Window]) -> Spans:
    return reduce(or_, (Spans.of(*partition) for partition in partitions), NOTHING)


def _midnight(day: str) -> Minute:
    return to_minute(datetime.fromisoformat(day).replace(tzinfo=UTC))


def _month(minute: Minute) -> Window:
    start = to_datetime(minute).replace(day=1, hour=0, minute=0)
    return Window(to_minute(start), to_minute((start + timedelta(days=32)).replace(day=1)))
