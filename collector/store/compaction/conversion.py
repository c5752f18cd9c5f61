"""Convert the packs of release 1.0, before the migration that drops them.

The new packs are written beside the old ones, a series in each transaction. Until the migration
commits, the database is still 1.0's, whole and usable. So the work can be killed and resumed.
"""

from collector.model.time import DAY, floor
from collector.store.compaction import packing
from collector.store.database import Transaction
from collector.store.values import series
from collector.store.values.rows import PACK_SPAN

_MINUTES_AT_ONCE = 30 * DAY
_PENDING = """
SELECT id FROM collector.series s
WHERE id NOT IN (TABLE collector.converted)
  AND (SELECT true FROM collector.value_packs WHERE series_id = s.id LIMIT 1)
UNION
-- Retention may have emptied a series since it was converted.
SELECT id FROM collector.series s
WHERE id NOT IN (TABLE collector.converted)
  AND (SELECT true FROM collector.packs WHERE series_id = s.id LIMIT 1)
ORDER BY 1
"""
_EXTENT = "SELECT min(hour), max(hour) FROM collector.value_packs WHERE series_id = %s"
# This is 1.0's unpack(), which the migration has yet to replace.
_READ = f"""
WITH versions AS (
    SELECT hour + slot AS minute, v.*
    FROM collector.value_packs p, generate_series(0, 59) slot, collector.unpack(p, slot) v
    WHERE series_id = %s AND hour >= %s AND hour < %s
)
{packing.BY_PACK}
"""


def pending(tx: Transaction) -> list[int]:
    """The series that are still to be converted."""
    return [series_id for (series_id,) in tx.execute(_PENDING)]


def convert(tx: Transaction, series_id: int) -> None:
    series.lock(tx, [series_id], 0, 0)
    marking = "INSERT INTO collector.converted VALUES (%s) ON CONFLICT DO NOTHING"
    if not tx.execute(marking, [series_id]).rowcount:
        return
    # The statistics know nothing yet of the new tables.
    tx.execute("SET LOCAL enable_seqscan = off; SET LOCAL jit = off")
    tx.execute("DELETE FROM collector.packs WHERE series_id = %s", [series_id])
    [(first, last)] = tx.execute(_EXTENT, [series_id])
    for start in range(floor(first, PACK_SPAN), last + 1, _MINUTES_AT_ONCE) if first else ():
        rows = tx.execute(_READ, (series_id, start, start + _MINUTES_AT_ONCE), binary=True)
        packing.save(tx, series_id, rows)
