"""Move old rows into packs."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from collector.model.time import DAY, HOUR, Minute, Window, ceil, floor, to_datetime
from collector.store.compaction.encoding import Versions, encode
from collector.store.database import Transaction
from collector.store.values import series
from collector.store.values.rows import PACK_SPAN
from collector.store.values.watermarks import Watermarks

# Collection waits for a series while it is being packed, so one transaction does little.
_STEPS_AT_ONCE = 4 * DAY
_LEGENDS_REMEMBERED = 100_000

_UNPACKED = """
SELECT s.id, s.resolution, collector.to_minute(r.first), collector.to_minute(r.last)
FROM collector.series s, LATERAL (
    SELECT min(ts) AS first, max(ts) AS last FROM collector.value_rows
    WHERE series_id = s.id AND ts >= %s AND ts < %s
) r
WHERE r.first IS NOT NULL ORDER BY s.id
"""
_LIST_STEPS = """
INSERT INTO collector.calendar
SELECT generate_series(%(start)s, %(end)s - interval '1 minute', make_interval(mins => resolution))
FROM collector.series WHERE id = %(series)s
EXCEPT
SELECT ts FROM collector.calendar WHERE ts >= %(start)s AND ts < %(end)s
ORDER BY 1
"""
_TAKE = f"""
WITH moved AS (
    DELETE FROM collector.value_rows
    WHERE series_id = %(series)s AND ts >= %(start)s AND ts < %(end)s
    RETURNING collector.to_minute(ts) AS minute, value, quality, receipt_id
), reopened AS (
    -- Late values join those that are already packed.
    DELETE FROM collector.packs p
    WHERE series_id = %(series)s
      AND start = ANY (ARRAY(SELECT DISTINCT minute / {PACK_SPAN} * {PACK_SPAN} FROM moved))
    RETURNING p AS pack, start
), versions AS (
    TABLE moved
    UNION ALL
    SELECT v.* FROM reopened, collector.unpack(pack, start, start + {PACK_SPAN}) v
)
SELECT (SELECT count(*) FROM moved), minute / {PACK_SPAN} * {PACK_SPAN}, array_agg(minute),
       array_agg((value * 1000)::bigint), array_agg(quality), array_agg(receipt_id)
FROM versions GROUP BY 2
"""
_SAVE = """
WITH new_legends AS (
    INSERT INTO collector.legends (start, digest, run_starts, receipts, qualities, last_received)
    SELECT start, digest, run_starts, receipts, qualities,
           (SELECT coalesce(max(received_at), 'infinity')
            FROM collector.receipts WHERE id = ANY (receipts))
    FROM json_populate_recordset(NULL::collector.legends, %(legends)s) l
    WHERE (SELECT true FROM collector.legends WHERE (start, digest) = (l.start, l.digest)) IS NULL
)
INSERT INTO collector.packs SELECT * FROM json_populate_recordset(NULL::collector.packs, %(packs)s)
"""
_DROP_UNUSED_LEGENDS = f"""
DELETE FROM collector.legends l
USING (
    SELECT start, digest FROM collector.legends
    WHERE start > %(start)s - {PACK_SPAN} AND start < %(end)s
    EXCEPT
    SELECT p.start, p.legend FROM collector.series s,
         LATERAL (SELECT * FROM collector.packs_of(s.id, %(start)s, %(end)s) OFFSET 0) p
) unused
WHERE (l.start, l.digest) = (unused.start, unused.digest)
"""


class Piece(NamedTuple):
    """What one transaction works on: whole hours of one series."""

    series_id: int
    window: Window


def pieces(tx: Transaction, window: Window) -> list[Piece]:
    """Where there are rows, within a window of whole hours."""
    found = []
    for series_id, resolution, first, last in tx.execute(_UNPACKED, [*map(to_datetime, window)]):
        length, end = _STEPS_AT_ONCE * resolution, ceil(last + 1, HOUR)
        for start in range(floor(first, PACK_SPAN), end, length):
            found.append(Piece(series_id, Window(start, min(start + length, end))))
    return found


def pack(tx: Transaction, piece: Piece) -> int:
    """Pack a piece's rows, and count them."""
    # Collection need not wait for the disk too: a commit that a crash loses leaves the rows.
    # And the statistics know nothing yet of what this compaction adds.
    tx.execute("SET LOCAL synchronous_commit = off; SET LOCAL enable_seqscan = off")
    take_turn(tx)
    list_steps(tx, piece)
    Watermarks(tx).lock([piece.series_id], *piece.window)
    start, end = map(to_datetime, piece.window)
    arguments = {"series": piece.series_id, "start": start, "end": end}
    taken = tx.execute(_TAKE, arguments, binary=True).fetchall()
    save(tx, piece.series_id, [row[1:] for row in taken], set())
    return int(taken[0][0]) if taken else 0


def list_steps(tx: Transaction, piece: Piece) -> None:
    """Put in the calendar the steps that a piece's packs may hold."""
    start, end = map(to_datetime, piece.window)
    if tx.execute(_LIST_STEPS, {"series": piece.series_id, "start": start, "end": end}).rowcount:
        tx.execute("SELECT brin_summarize_new_values('collector.calendar_ts_idx')")


def save(
    tx: Transaction,
    series_id: int,
    rows: Iterable[tuple[Any, ...]],
    saved_legends: set[tuple[Minute, int]],
) -> None:
    """Insert a pack, and its legend if that is new, for each row of a start and `Versions`."""
    resolution = series.describe(tx, [series_id])[series_id].resolution
    packs, legends = [], []
    for start, *versions in sorted(rows):
        pack = encode(start, resolution, Versions(*versions))
        digest = pack.legend.digest
        packs.append(pack._asdict() | {"series_id": series_id, "legend": digest})
        if (start, digest) not in saved_legends:
            legends.append(pack.legend._asdict() | {"digest": digest})
    if len(saved_legends) < _LEGENDS_REMEMBERED:
        saved_legends.update((legend["start"], legend["digest"]) for legend in legends)
    tx.execute(_SAVE, {"packs": json.dumps(packs), "legends": json.dumps(legends)})


def drop_unused_legends(tx: Transaction, window: Window) -> None:
    take_turn(tx)
    tx.execute(_DROP_UNUSED_LEGENDS, window._asdict())


def take_turn(tx: Transaction) -> None:
    """All series share the calendar and the legends, so only one transaction changes them."""
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.packing'))")
