"""Turn old rows into packs. The schema describes a pack."""

from typing import NamedTuple

from collector.model.time import DAY, HOUR, Minute, Window, floor, to_datetime
from collector.store.database import Transaction
from collector.store.values import series

# Collection waits for a series while it is being packed, so one transaction does little.
_STEPS_AT_ONCE = 4 * DAY

_UNPACKED = """
SELECT s.id, s.resolution, collector.to_minute(r.first), collector.to_minute(r.last)
FROM collector.series s, LATERAL (
    SELECT min(ts) AS first, max(ts) AS last FROM collector.value_rows
    WHERE series_id = s.id AND ts >= %s AND ts < %s
) r
WHERE r.first IS NOT NULL ORDER BY s.id
"""
_PACK = """
WITH moved AS (
    DELETE FROM collector.value_rows
    WHERE series_id = %(series)s AND ts >= %(start)s AND ts < %(end)s
    RETURNING ts, collector.to_minute(ts) AS minute, value, quality, receipt_id
), listed AS (
    INSERT INTO collector.packed_steps (ts, hour, slot)
    SELECT ts, minute / 60 * 60, mod(minute, 60)
    FROM (SELECT ts, minute FROM moved
          EXCEPT
          SELECT ts, hour + slot FROM collector.packed_steps
          WHERE ts >= %(start)s AND ts < %(end)s) unlisted
    ORDER BY ts ON CONFLICT DO NOTHING
), hours AS (
    SELECT DISTINCT minute / 60 * 60 AS hour FROM moved
), versions AS (
    SELECT minute / 60 * 60 AS hour, mod(minute, 60) AS slot, value, quality, receipt_id FROM moved
    UNION ALL
    -- Late values join the pack that their hour already has.
    SELECT p.hour, slot, v.*
    FROM collector.value_packs p, generate_series(0, 59) slot, collector.unpack(p, slot) v
    WHERE p.series_id = %(series)s AND p.hour = ANY (ARRAY(TABLE hours))
), runs AS (
    SELECT *, 1::bigint << slot AS bit,
           receipt_id IS DISTINCT FROM lag(receipt_id) OVER pack AS new_receipt,
           lag(slot) OVER pack IS NULL
               OR quality IS DISTINCT FROM lag(quality) OVER pack AS new_quality
    FROM versions WINDOW pack AS (PARTITION BY hour ORDER BY slot)
), packs AS (
    SELECT hour, bit_or(bit) AS held,
           bit_or(bit) FILTER (WHERE new_receipt) AS receipt_runs,
           bit_or(bit) FILTER (WHERE new_quality) AS quality_runs,
           array_agg(round(value * 1000)::bigint ORDER BY slot) AS thousandths,
           coalesce(max(abs(value)), 0) <= 2147483 AS small,
           array_agg(receipt_id ORDER BY slot) FILTER (WHERE new_receipt) AS receipts,
           array_agg(quality ORDER BY slot) FILTER (WHERE new_quality) AS qualities
    -- A full join has no nested loop for a bad estimate to choose.
    FROM (hours CROSS JOIN generate_series(0, 59) slot) FULL JOIN runs USING (hour, slot)
    GROUP BY hour
), packed AS (
    INSERT INTO collector.value_packs (series_id, hour, held, receipt_runs, quality_runs,
                                       thousandths, large, receipts, qualities)
    SELECT %(series)s, hour, held, receipt_runs, quality_runs,
           CASE WHEN small THEN thousandths::integer[] END,
           CASE WHEN NOT small THEN thousandths END, receipts, qualities
    FROM packs ORDER BY hour
    ON CONFLICT (series_id, hour) DO UPDATE
    SET held = excluded.held, receipt_runs = excluded.receipt_runs,
        quality_runs = excluded.quality_runs, thousandths = excluded.thousandths,
        large = excluded.large, receipts = excluded.receipts, qualities = excluded.qualities
)
SELECT count(*) FROM moved
"""


class Piece(NamedTuple):
    """What one transaction works on: whole hours of one series."""

    series_id: int
    window: Window


def pieces(tx: Transaction, window: Window) -> list[Piece]:
    """Where there are rows, within a window of whole hours."""
    found = []
    for series_id, resolution, first, last in tx.execute(_UNPACKED, [*map(to_datetime, window)]):
        length: Minute = _STEPS_AT_ONCE * resolution
        for start in range(floor(first, HOUR), last + 1, length):
            found.append(Piece(series_id, Window(start, min(start + length, window.end))))
    return found


def pack(tx: Transaction, piece: Piece) -> int:
    """Pack a piece's rows, and count them."""
    # Collection need not wait for the disk too: a commit that a crash loses leaves the rows.
    tx.execute("SET LOCAL synchronous_commit = off")
    series.lock(tx, [piece.series_id], *piece.window)
    start, end = map(to_datetime, piece.window)
    [(count,)] = tx.execute(_PACK, {"series": piece.series_id, "start": start, "end": end})
    return int(count)
