"""All that the cycle asks of the database, for one source."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from collector.model.batch import Batch
from collector.model.calls import CallRecord
from collector.model.originals import Original
from collector.model.precedence import Tally
from collector.model.status import GapSummary
from collector.model.time import Minute, Window, to_datetime
from collector.model.values import Product, Series
from collector.rte.planning.coverage import Coverage
from collector.rte.store.coverage import CoverageCache
from collector.store import archive, calls, gaps, quota, sources
from collector.store.database import Database, DatabaseError, Transaction
from collector.store.edits import erasures
from collector.store.sources import Profile
from collector.store.values import writer

_REPAIRED_VALUES = """
SELECT s.point, s.product, collector.to_minute(v.ts), v.value
FROM collector.series s
JOIN collector.current_values v ON v.series_id = s.id
JOIN collector.receipts r ON r.id = v.receipt_id
WHERE s.point = ANY(%s) AND s.resolution = %s AND s.stage = 'raw' AND v.ts >= %s AND v.ts < %s
  AND v.value IS NOT NULL AND r.source = %s
"""


@dataclass(frozen=True)
class Entry:
    """All that one call leaves behind. It is committed whole or not at all."""

    call: CallRecord
    next_slot: quota.Slot | None
    learn: Callable[[Coverage], Coverage] | None = None
    """From the coverage as it stands at the commit, to what it should be after."""
    original: Original | None = None
    batch: Batch | None = None


class Ledger:
    def __init__(self, database: Database, profile: Profile, timeout: float) -> None:
        self._database, self._profile, self._timeout = database, profile, timeout
        self._own = CoverageCache(profile.name, profile.step)
        self._repaired = CoverageCache(profile.repairs, profile.step) if profile.repairs else None
        self._gaps: tuple[float, GapSummary] | None = None

    def register(self, enrol: Callable[[Coverage, bool], Coverage]) -> None:
        """Record the source. `enrol` is told whether its `history` has changed."""
        with self._transaction() as tx:
            new_history = sources.register(tx, self._profile)
            before = self._load(tx)
            self._own.save(tx, before, enrol(before, new_history))

    def load(self) -> Coverage:
        with self._transaction() as tx:
            return self._load(tx)

    def update(self, change: Callable[[Coverage], Coverage]) -> None:
        with self._transaction() as tx:
            self._update(tx, change)

    def commit(self, entry: Entry) -> Tally:
        with self._transaction() as tx:
            if entry.learn:
                self._update(tx, entry.learn)
            tally = Tally()
            if entry.original:
                counts = entry.batch.counts() if entry.batch else {}
                statement = archive.keep(tx, entry.original, counts)
                if entry.batch is not None:
                    erasures.strip(tx, entry.batch)
                    tally = writer.write(tx, statement, entry.batch)
            calls.record(tx, entry.call)
            if entry.next_slot:
                quota.settle(tx, entry.next_slot)
            return tally

    def gaps(self) -> GapSummary:
        """Summing up a large fleet's gaps is slow, so it gets a fiftieth of the time at most."""
        if self._gaps is None or self._gaps[0] < time.monotonic():
            with self._transaction() as tx:
                began = time.monotonic()
                summary = gaps.summarise(tx, self._profile.name)
                self._gaps = began + min(50 * (time.monotonic() - began), 60), summary
        return self._gaps[1]

    def repaired_values(
        self, points: tuple[str, ...], window: Window
    ) -> dict[Series, dict[Minute, float]]:
        """What the repaired source itself has stored: an import may share our mistake."""
        step = self._profile.step
        arguments = (list(points), step, *map(to_datetime, window), self._profile.repairs)
        found: dict[Series, dict[Minute, float]] = {}
        with self._transaction() as tx:
            for point, product, start, value in tx.execute(_REPAIRED_VALUES, arguments):
                found.setdefault(Series(point, Product(product), step), {})[start] = value
        return found

    def _update(self, tx: Transaction, change: Callable[[Coverage], Coverage]) -> None:
        # Under this lock the change applies to what other processes have just done, too.
        sources.lock(tx, self._profile.name)
        before = self._load(tx)
        self._own.save(tx, before, change(before))

    def _load(self, tx: Transaction) -> Coverage:
        repaired = self._repaired.load(tx) if self._repaired else None
        return replace(self._own.load(tx), repaired=repaired)

    @contextmanager
    def _transaction(self) -> Iterator[Transaction]:
        try:
            with self._database.transaction(self._timeout) as tx:
                yield tx
        except DatabaseError:
            # The server that comes back may be a replica or a backup, and know less than we do.
            for cache in filter(None, (self._own, self._repaired)):
                cache.forget()
            raise
