"""Read, retire and insert values in bulk. The caller holds the series' locks."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import NamedTuple

from collector.model.precedence import Statement
from collector.model.spans import Spans
from collector.model.time import HOUR, Minute, floor, to_datetime
from collector.model.values import Reading
from collector.store import multirange
from collector.store.database import Transaction
from collector.store.values import partitions

PACK_SPAN = 6 * HOUR
"""The minutes of a pack. The SQL that reads packs has the same figure."""

Steps = Mapping[int, list[Minute]]
"""Starts of steps, by series id."""

# The overall bounds let the planner leave out other months.
_READ = """
SELECT k.id, v.starts, v.values, v.qualities, v.receipts
FROM unnest(%(ids)s::integer[], %(starts)s::integer[], %(ends)s::integer[]) k (id, start, stop)
CROSS JOIN LATERAL (
    SELECT array_agg(collector.to_minute(ts)) AS starts, array_agg(value) AS values,
           array_agg(quality) AS qualities, array_agg(receipt_id) AS receipts
    FROM {source}
    WHERE ts >= %(first)s AND ts < %(last)s
) v
WHERE v.starts IS NOT NULL
"""
_READ_ANY = _READ.format(source="collector.values_of(k.id, k.start, k.stop)")
# Collection reads recent steps, for which even planning a look into the packs is a waste.
_READ_RECENT = _READ.format(
    source="""(SELECT * FROM collector.value_rows WHERE series_id = k.id
               AND ts >= collector.to_ts(k.start) AND ts < collector.to_ts(k.stop)) r"""
)
_IS_PACKED = "SELECT FROM collector.legends WHERE start > %s ORDER BY start DESC LIMIT 1"
_AUTHORS = "SELECT id, source, original_id, stated_at FROM collector.receipts WHERE id = ANY(%s)"
_RECEIVE = """
INSERT INTO collector.receipts (source, original_id, stated_at, start, stop, series_ids)
VALUES (%s, %s, %s, %s, %s, %s) RETURNING id, received_at
"""
_RETIRE = """
WITH retired AS (
    DELETE FROM collector.value_rows v
    USING unnest(%(ids)s::integer[], %(starts)s::integer[]) k (id, start)
    WHERE v.series_id = k.id AND v.ts = collector.to_ts(k.start)
      AND v.ts BETWEEN %(first)s AND %(last)s
    RETURNING v.*
)
INSERT INTO collector.replaced_values (series_id, ts, value, quality, receipt_id, replaced_by,
                                       replaced_at)
SELECT series_id, ts, value, quality, receipt_id, %(by)s, %(at)s FROM retired
"""
_REOPEN = """
WITH reopened AS (
    DELETE FROM collector.packs p USING unnest(%s::integer[], %s::integer[]) k (id, start)
    WHERE p.series_id = k.id AND p.start = k.start
    RETURNING p AS pack, p.series_id, p.start
)
INSERT INTO collector.value_rows (series_id, ts, value, quality, receipt_id)
SELECT series_id, collector.to_ts(v.minute), v.value, v.quality, v.receipt_id
FROM reopened, collector.unpack(pack, start, start + %s) v
"""
_COPY = """
COPY collector.value_rows (series_id, ts, value, quality, receipt_id) FROM STDIN (FORMAT binary)
"""
_POSTGRES_EPOCH: Minute = 10_957 * 24 * 60
_MICROSECONDS = 60_000_000


class Versions(NamedTuple):
    """A series' current versions over some range."""

    readings: dict[Minute, Reading]
    receipts: list[int]
    """In the order of the readings."""


class Receipt(NamedTuple):
    id: int
    at: datetime


def read(tx: Transaction, wanted: Mapping[int, Spans]) -> dict[int, Versions]:
    if not wanted:
        return {}
    starts, ends = [s.start for s in wanted.values()], [s.end for s in wanted.values()]
    bounds = {"first": to_datetime(min(starts)), "last": to_datetime(max(ends))}
    is_packed = tx.execute(_IS_PACKED, [min(starts) - PACK_SPAN]).rowcount
    arguments = {"ids": list(wanted), "starts": starts, "ends": ends, **bounds}
    rows = tx.execute(_READ_ANY if is_packed else _READ_RECENT, arguments, binary=True)
    return {
        series_id: Versions(
            dict(zip(steps, zip(values, qualities, strict=True), strict=True)),
            receipts,
        )
        for series_id, steps, values, qualities, receipts in rows
    }


def authors(tx: Transaction, receipts: set[int]) -> dict[int, Statement]:
    """Who wrote the versions of each receipt."""
    return {id_: Statement(*who) for id_, *who in tx.execute(_AUTHORS, (list(receipts),))}


def receive(tx: Transaction, statement: Statement, ids: list[int], steps: Spans) -> Receipt:
    """Note that a statement changes these series within these steps. Its commit tells the feed."""
    series_ids = multirange.to_sql(Spans.of_steps(ids, 1))
    [row] = tx.execute(_RECEIVE, (*statement, steps.start, steps.end, series_ids))
    return Receipt(*row)


def next_receipt(tx: Transaction) -> int:
    """A place in the order of receipts, for a statement that writes no value."""
    [(receipt,)] = tx.execute("SELECT nextval('collector.receipts_id_seq')")
    return int(receipt)


def retire(tx: Transaction, steps: Steps, receipt: Receipt) -> None:
    """Move current versions to the history."""
    ids = [series_id for series_id, starts in steps.items() for _ in starts]
    starts = [start for starts in steps.values() for start in starts]
    if starts:
        bounds = {"first": to_datetime(min(starts)), "last": to_datetime(max(starts))}
        arguments = {"ids": ids, "starts": starts, "by": receipt.id, "at": receipt.at, **bounds}
        if tx.execute(_RETIRE, arguments).rowcount < len(starts):
            reopen(tx, zip(ids, starts, strict=True))
            tx.execute(_RETIRE, arguments)


def reopen(tx: Transaction, steps: Iterable[tuple[int, Minute]]) -> None:
    """Turn the packs around these steps of these series into rows, until the next compaction.

    A pack is never changed, so its totals are always right.
    """
    packs = {(series_id, floor(start, PACK_SPAN)) for series_id, start in steps}
    ids, starts = map(list, zip(*packs, strict=True))
    partitions.ensure(tx, Spans.of_steps(set(starts), PACK_SPAN))
    tx.execute(_REOPEN, (ids, starts, PACK_SPAN))


def insert(tx: Transaction, curves: Mapping[int, dict[Minute, Reading]], receipt: int) -> None:
    with tx.cursor().copy(_COPY) as copy:
        # In binary, a timestamptz is a bigint of microseconds: no datetime need be built.
        copy.set_types(["int4", "int8", "float8", "text", "int4"])
        write = copy.write_row
        for series_id, readings in curves.items():
            for start, (value, quality) in readings.items():
                write(
                    (series_id, (start - _POSTGRES_EPOCH) * _MICROSECONDS, value, quality, receipt)
                )
