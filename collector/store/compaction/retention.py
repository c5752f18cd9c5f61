"""Drop what is past `archive_for` and `keep_for`."""

from datetime import datetime

from collector.model.spans import Spans
from collector.model.time import DAY, Minute, Window, floor, to_datetime
from collector.store import documents, indexes
from collector.store.compaction import packing
from collector.store.compaction.packing import Piece
from collector.store.database import Transaction
from collector.store.values import rows
from collector.store.values.rows import PACK_SPAN
from collector.store.values.watermarks import Move, Watermarks

# Collection waits for a series while its values are deleted, so one transaction does little.
_STEPS_AT_ONCE = 31 * DAY

_DROP_REPLIES = """
DELETE FROM collector.originals o
WHERE received_at < %s AND digest IS NULL
  AND NOT EXISTS (SELECT FROM collector.originals_kept WHERE id = o.id)
"""
_EMPTY_FILES = """
UPDATE collector.originals o SET body = NULL
WHERE received_at < %s AND digest IS NOT NULL AND body IS NOT NULL
  AND NOT EXISTS (SELECT FROM collector.originals_kept WHERE id = o.id)
"""
# An import or an override can be undone at any age, and then what the others said counts again.
_EDITED = """
SELECT FROM collector.claims e WHERE e.original_id IN (SELECT original_id FROM collector.edits)
"""
_DROP_CLAIMS = f"""
DELETE FROM collector.claims c
WHERE NOT EXISTS (SELECT FROM collector.originals WHERE id = c.original_id AND body IS NOT NULL)
  AND NOT EXISTS ({_EDITED} AND e.steps && c.steps AND e.series_ids && c.series_ids)
"""
_DROP_OVERRULED = f"""
DELETE FROM collector.overruled o
WHERE noted_at < %s
  AND NOT EXISTS ({_EDITED} AND e.steps && o.steps AND o.series_id = ANY (e.series_ids))
"""
_FORGO = """
UPDATE collector.follows
SET since = greatest(since, least(until, %(before)s)),
    asked = asked - past, requested = requested - past, wanted = wanted - past,
    disputed = disputed - past, refused = refused - past, changed = pg_current_xact_id()
FROM (SELECT int4multirange(int4range(NULL, %(before)s))) t (past)
WHERE source = %(source)s
  AND (since < least(until, %(before)s) OR asked + requested + wanted + disputed + refused && past)
"""
_EXPIRED = """
SELECT id, resolution, held_from, least(held_until, %(before)s) FROM collector.stored_steps
WHERE held_from < %(before)s ORDER BY id
"""
_DROP_VALUES = """
WITH rows AS (
    DELETE FROM collector.value_rows WHERE series_id = %(series)s AND ts < %(end_ts)s RETURNING 1
), packs AS (
    DELETE FROM collector.packs p WHERE series_id = %(series)s AND start < %(end)s
    RETURNING p AS pack, start
)
SELECT (SELECT count(*) FROM rows) + count(*)
FROM packs, collector.steps_in(pack, start, %(end)s) s, collector.decode(pack, s.step)
WHERE is_held
"""
_DROP_RECORDS = (
    "DELETE FROM collector.replaced_values WHERE ts < %s",
    "DELETE FROM collector.claims WHERE upper(steps) <= collector.to_minute(%s)",
    "DELETE FROM collector.overruled WHERE upper(steps) <= collector.to_minute(%s)",
    "CALL collector.drop_requests(%s)",
    "DELETE FROM collector.calls WHERE started_at < %s",
    # No step starts more than an hour after its receipt, so these have no value left.
    "DELETE FROM collector.receipts WHERE received_at < %s - interval '1 day'",
)
_DROP_CALENDAR = """
DELETE FROM collector.calendar
WHERE ts < least(%s, (SELECT collector.to_ts(min(held_from)) FROM collector.stored_steps))
"""


def drop_originals(tx: Transaction, before: datetime) -> int:
    """Drop the replies and files received before a time, and count them."""
    _take_turn(tx)
    count = sum(tx.execute(drop, (before,)).rowcount for drop in (_DROP_REPLIES, _EMPTY_FILES))
    tx.execute(_DROP_CLAIMS)
    tx.execute(_DROP_OVERRULED, (before,))
    documents.thin(tx, before)
    indexes.drop_superseded(tx, before)
    return count


def sources(tx: Transaction) -> list[str]:
    return [name for (name,) in tx.execute("SELECT name FROM collector.sources")]


def forgo(tx: Transaction, source: str, before: Minute) -> None:
    """End a source's interest in the past, which is then neither a gap nor read again."""
    tx.execute("SELECT FROM collector.sources WHERE name = %s FOR NO KEY UPDATE", (source,))
    tx.execute(_FORGO, {"source": source, "before": before})


def pieces(tx: Transaction, before: Minute) -> list[Piece]:
    """Where there are values before an hour, each series' oldest first."""
    found = []
    for series_id, resolution, first, end in tx.execute(_EXPIRED, {"before": before}):
        length = _STEPS_AT_ONCE * resolution
        for start in range(floor(first, PACK_SPAN), end, length):
            found.append(Piece(series_id, Window(start, min(start + length, before))))
    return found


def drop_values(tx: Transaction, piece: Piece) -> int:
    """Delete a series' values up to the end of a piece, and count them."""
    marks, end = Watermarks(tx), piece.window.end
    marks.lock([piece.series_id], *piece.window)
    marks.move([Move(piece.series_id, Spans.of(0, end))])
    if end % PACK_SPAN:
        rows.reopen(tx, [(piece.series_id, end)])
    [(count,)] = tx.execute(
        _DROP_VALUES, {"series": piece.series_id, "end": end, "end_ts": to_datetime(end)}
    )
    return int(count)


def drop_records(tx: Transaction, before: Minute) -> None:
    """Delete the revisions, calls and receipts that went with the values just dropped."""
    _take_turn(tx)
    for statement in _DROP_RECORDS:
        tx.execute(statement, (to_datetime(before),))
    indexes.drop(tx, to_datetime(before))


def drop_pack_records(tx: Transaction, before: Minute) -> None:
    """Delete the legends and the calendar of the packs just dropped."""
    packing.drop_unused_legends(tx, Window(0, before))
    tx.execute(_DROP_CALENDAR, (to_datetime(before),))


def _take_turn(tx: Transaction) -> None:
    """Two replicas that delete the same rows in different orders would deadlock."""
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.retention'))")
