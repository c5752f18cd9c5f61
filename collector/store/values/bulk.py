"""Store a long history. Old steps that nothing holds yet go straight into packs."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from collector.model.batch import Batch, Curve
from collector.model.precedence import Statement, Tally
from collector.model.spans import Spans
from collector.model.time import FOREVER, Minute, Window, floor
from collector.model.values import SETTLING, Series
from collector.store.compaction import packing
from collector.store.database import Transaction
from collector.store.values import claims, rows, writer
from collector.store.values.rows import PACK_SPAN
from collector.store.values.watermarks import Move, PastWatermarks, Watermarks

_RECENT_AT_ONCE = 200_000


class Steps(NamedTuple):
    """Values of one series that were checked, as parallel lists in the order of time."""

    starts: list[Minute]
    thousandths: list[int | None]
    qualities: list[str | None]

    def within(self, start: Minute, end: Minute) -> "Steps":
        part = slice(bisect_left(self.starts, start), bisect_left(self.starts, end))
        return Steps(self.starts[part], self.thousandths[part], self.qualities[part])

    def by_pack(self) -> Iterator[tuple[Minute, "Steps"]]:
        place = 0
        while place < len(self.starts):
            start = floor(self.starts[place], PACK_SPAN)
            yield start, (part := self.within(start, start + PACK_SPAN))
            place += len(part.starts)


class BulkWriter:
    """Give it every curve with `write_past`, then those that pass `until` again with `finish`."""

    def __init__(
        self, tx: Transaction, statement: Statement, ids: Mapping[Series, int], window: Window
    ) -> None:
        self._tx, self._statement, self._ids, self._window = tx, statement, ids, window
        self._past = PastWatermarks(tx, list(ids.values()))
        self.until = self._past.until
        self._packed: defaultdict[int, Spans] = defaultdict(Spans)
        self._in_calendar: defaultdict[int, Spans] = defaultdict(Spans)
        self._legends: set[tuple[Minute, int]] = set()
        self._tally = Tally()
        # The statistics know nothing of what this transaction adds.
        tx.execute("SET LOCAL enable_seqscan = off")

    def write_past(self, series: Series, steps: Steps) -> None:
        series_id, steps = self._ids[series], steps.within(0, self.until)
        if not steps.starts:
            return
        extent = Window(
            floor(steps.starts[0], PACK_SPAN), floor(steps.starts[-1], PACK_SPAN) + PACK_SPAN
        )
        held = self._past.lock([series_id], *extent)[series_id]
        free, shared = [], Steps([], [], [])
        for start, part in steps.by_pack():
            if held.overlaps(start, start + PACK_SPAN):
                for whole, more in zip(shared, part, strict=True):
                    whole.extend(more)  # type: ignore[attr-defined]
            else:
                free.append((start, part))
        if free:
            self._pack(series, extent, free)
        if shared.starts:
            self._amend(self._past, {series_id: self._curve(series, shared)})

    def finish(self, curves: Iterable[tuple[Series, Steps]]) -> Tally:
        if self._packed:
            claims.make(self._tx, self._statement, self._receipt, self._packed)
        present, waiting, count = self._past.finish(), dict[int, Curve](), 0
        for series, steps in curves:
            if (recent := steps.within(self.until, FOREVER)).starts:
                if self._ids[series] in waiting or count > _RECENT_AT_ONCE:
                    self._amend(present, waiting)
                    waiting, count = {}, 0
                waiting[self._ids[series]] = self._curve(series, recent)
                count += len(recent.starts)
        if waiting:
            self._amend(present, waiting)
        return self._tally

    @cached_property
    def _receipt(self) -> int:
        """One for all the packs, so that series share their legends."""
        steps = Spans.of(self._window.start, min(self._window.end + PACK_SPAN, self.until))
        return rows.receive(self._tx, self._statement, list(self._ids.values()), steps).id

    def _pack(self, series: Series, extent: Window, parts: list[tuple[Minute, Steps]]) -> None:
        series_id, step = self._ids[series], series.resolution
        if Spans.of(*extent) - self._in_calendar[step]:
            packing.list_steps(self._tx, packing.Piece(series_id, extent))
            self._in_calendar[step] |= Spans.of(*extent)
        versions = ((start, *part, [self._receipt] * len(part.starts)) for start, part in parts)
        packing.save(self._tx, series_id, versions, self._legends)
        starts, doubts = [], dict[Minute, int | None]()
        for _, part in parts:
            starts += part.starts
            if not SETTLING.issuperset(part.qualities):
                doubts |= {
                    s: v for s, v, quality in zip(*part, strict=True) if quality not in SETTLING
                }
        held = Spans.of_steps(starts, step)
        missing = Spans.of_steps((start for start, value in doubts.items() if value is None), step)
        settled = held - Spans.of_steps(doubts, step)
        self._past.move([Move(series_id, Spans(), held, held - missing, settled)])
        self._packed[series_id] |= held
        self._tally.new += len(starts)

    def _curve(self, series: Series, steps: Steps) -> Curve:
        readings = {
            start: (None if value is None else value / 1000, quality)
            for start, value, quality in zip(*steps, strict=True)
        }
        return Curve(Batch(self._statement.stated_at), series).holding(readings)

    def _amend(self, marks: Watermarks, curves: Mapping[int, Curve]) -> None:
        self._tally += writer.amend(marks, self._statement, curves, {})
