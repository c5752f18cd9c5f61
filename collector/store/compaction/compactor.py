"""Apply retention, pack old values, and give the disk space back.

Every transaction leaves the data whole, so it can be killed at any point, or run twice at once.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TypeAlias, cast

from psycopg import errors, sql

from collector.config.settings import StorageSettings
from collector.model.spans import Spans
from collector.model.time import DAY, HOUR, Minute, Window, floor, to_datetime, to_minute
from collector.store.compaction import ageing, keep_for, packing, retention
from collector.store.compaction.packing import Piece
from collector.store.database import Database, Transaction
from collector.store.values import partitions, watermarks

Progress: TypeAlias = Callable[[str, int, int], None]
"""Is told the task, the parts done and the parts in all. It may raise, to stop the work."""

_BULK_TIMEOUT = 900.0
"""Seconds, for the statements that keep nobody waiting."""
_PIECE_TIMEOUT = 10.0
"""Seconds for which a frozen process can keep a series from being written."""
_GRACE = 2.0
"""Seconds for which to keep trying to drop a partition: enough for ordinary transactions to end."""
_VACUUM = sql.SQL("VACUUM (ANALYZE) {}")
_HAS_ROWS = "SELECT FROM collector.value_rows WHERE ts >= %s AND ts < %s LIMIT 1"


@dataclass
class Compacted:
    packed: int = 0
    """Values."""
    deleted: int = 0
    """Values past `keep_for`."""
    originals: int = 0
    """Replies and files past `archive_for`."""
    in_use: list[str] = field(default_factory=list)
    """The emptied days whose space an open transaction keeps until the next run."""

    gave_way: bool = False
    """Whether it stopped early, as a long import, undo or erasure is under way."""

    def __str__(self) -> str:
        return (
            f"{self.packed:,} values packed, {self.deleted:,} values deleted, "
            f"{self.originals:,} archived replies and files dropped"
        )


def compact(
    database: Database, settings: StorageSettings, progress: Progress | None = None
) -> Compacted:
    done = Compacted()
    try:
        _compact(database, settings, progress or (lambda *_: None), done)
    except _LongEditUnderWay:
        done.gave_way = True
    return done


class _LongEditUnderWay(Exception):
    pass


@contextmanager
def _transaction(database: Database, timeout: float) -> Iterator[Transaction]:
    with database.transaction(timeout) as tx:
        if not watermarks.hold_off_long_edits(tx):
            raise _LongEditUnderWay
        yield tx


def _compact(
    database: Database, settings: StorageSettings, report: Progress, done: Compacted
) -> None:
    with _transaction(database, _BULK_TIMEOUT) as tx:
        [(now,)] = tx.execute("SELECT collector.now()")
        done.originals = retention.drop_originals(tx, now - settings.archive_for)
        kept = keep_for.adopt(tx, settings.keep_for)
    old = floor(to_minute(now - settings.compact_after), HOUR)
    if kept:
        expired = keep_for.first_kept(now, kept)
        done.deleted = _expire(database, expired, report)
        old = max(old, expired)
    _age(database, ageing.cut(to_minute(now)), report)

    with database.transaction() as tx:
        due = [partition for partition in partitions.attached(tx) if partition.start < old]
    in_use = []
    for partition in due:
        window = Window(partition.start, min(partition.end, old))
        with _transaction(database, _BULK_TIMEOUT) as tx:
            pieces = packing.pieces(tx, window)
        done.packed += _each(database, packing.pack, pieces, f"Packing {_label(partition)}", report)
        with _transaction(database, _PIECE_TIMEOUT) as tx:
            packing.drop_unused_legends(tx, window)
        # One partition at a time, so that a long history needs little room to be packed.
        if not _release(database, partition):
            in_use.append(partition)
    deadline = time.monotonic() + _GRACE
    while in_use and time.monotonic() < deadline:
        time.sleep(_GRACE / 10)
        while in_use and _release(database, in_use[0]):
            del in_use[0]
            deadline = time.monotonic() + _GRACE
    done.in_use = [*map(_label, in_use)]

    if done.packed or done.deleted:
        _vacuum(database, "packs", "legends", "calendar")
    if done.originals:
        _vacuum(database, "originals")
    with _transaction(database, _PIECE_TIMEOUT) as tx:
        # Attaching waits for any import that has attached too. Collection is spared that wait.
        minute = to_minute(now)
        if any(p.start <= minute < p.end for p in partitions.attached(tx)):
            partitions.ensure(tx, Spans.of(minute, minute + DAY))


def _age(database: Database, cut: Minute, report: Progress) -> None:
    with database.transaction() as tx:
        sources, points = retention.sources(tx), ageing.points(tx)
    for done in range(0, len(points), ageing.POINTS_AT_ONCE):
        some = points[done : done + ageing.POINTS_AT_ONCE]
        with _transaction(database, _PIECE_TIMEOUT) as tx:
            ageing.move_watermarks(tx, some, cut)
        for source in sources:
            with _transaction(database, _PIECE_TIMEOUT) as tx:
                ageing.close_asked(tx, source, some, cut)
        with _transaction(database, _BULK_TIMEOUT) as tx:
            ageing.list_gaps(tx, some, cut)
        report("Listing old gaps", done + len(some), len(points))


def _expire(database: Database, before: Minute, report: Progress) -> int:
    with database.transaction() as tx:
        sources, pieces = retention.sources(tx), retention.pieces(tx, before)
    for source in sources:
        with _transaction(database, _PIECE_TIMEOUT) as tx:
            retention.forgo(tx, source, before)
    deleted = _each(database, retention.drop_values, pieces, "Deleting old values", report)
    with _transaction(database, _BULK_TIMEOUT) as tx:
        retention.drop_records(tx, before)
    with _transaction(database, _PIECE_TIMEOUT) as tx:
        retention.drop_pack_records(tx, before)
    return deleted


def _each(
    database: Database,
    work: Callable[[Transaction, Piece], int],
    pieces: list[Piece],
    task: str,
    report: Progress,
) -> int:
    count = 0
    for number, piece in enumerate(pieces, 1):
        with _transaction(database, _PIECE_TIMEOUT) as tx:
            count += work(tx, piece)
        report(task, number, len(pieces))
    return count


def _release(database: Database, partition: Window) -> bool:
    """Give back what a partition no longer needs. False if it is empty but still in use."""
    _vacuum(database, partitions.name(partition))
    with _transaction(database, _BULK_TIMEOUT) as tx:
        if tx.execute(_HAS_ROWS, [*map(to_datetime, partition)]).rowcount:
            return True
    with _transaction(database, _PIECE_TIMEOUT) as tx:
        return partitions.drop_if_vacant(tx, partition)


def _vacuum(database: Database, *tables: str) -> None:
    """VACUUM runs outside any transaction, and neither readers nor writers wait for it."""
    with database.explained(), database.engine.connect() as pooled:
        pooled.execution_options(isolation_level="AUTOCOMMIT")
        connection = cast(Transaction, pooled.connection.driver_connection)
        for table in tables:
            # Another replica may have dropped it.
            with suppress(errors.UndefinedTable):
                connection.execute(_VACUUM.format(sql.Identifier("collector", table)))


def _label(partition: Window) -> str:
    first, last = (to_datetime(minute).date() for minute in (partition.start, partition.end - 1))
    return f"{first}" if first == last else f"{first} to {last}"
