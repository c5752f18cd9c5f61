"""Keep what was erased from coming back."""

from collections import defaultdict

from collector.model.batch import Batch
from collector.model.spans import Spans
from collector.model.time import to_minute
from collector.store.database import Transaction

_ERASED = """
SELECT point, coalesce(lower(steps), 0), upper(steps) FROM collector.erasures WHERE edit_id > %s
"""


def exclude_writers(tx: Transaction) -> None:
    """Wait for the writers that were admitted, and keep others waiting until the commit."""
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.erasures'))")


def admit_writer(tx: Transaction) -> None:
    """Wait for an erasure that is under way. Call this before locking an original or a series."""
    tx.execute("SELECT pg_advisory_xact_lock_shared(hashtext('collector.erasures'))")


def strip(tx: Transaction, batch: Batch, after_edit: int = 0) -> bool:
    """Count as overruled what the erasures after an edit cover, and say whether they cover any."""
    admit_writer(tx)
    erased: defaultdict[str, Spans] = defaultdict(Spans)
    for point, start, end in tx.execute(_ERASED, (after_edit,)):
        erased[point] |= Spans.of(start, end)
    if not erased:
        return False
    before = len(batch) + len(batch.indexes) + len(batch.tariff_parameters)
    for curve in batch:
        step, minutes = curve.series.resolution, erased[curve.series.point]
        if minutes & curve.held:
            curve.remove(start for start in curve.readings if minutes.overlaps(start, start + step))
    batch.indexes = [
        index
        for index in batch.indexes
        if to_minute(index.read_at) not in erased[index.register.point]
    ]
    batch.tariff_parameters = [
        p for p in batch.tariff_parameters if to_minute(p.read_at) not in erased[p.point]
    ]
    count = before - len(batch) - len(batch.indexes) - len(batch.tariff_parameters)
    batch.overruled += count
    return count > 0
