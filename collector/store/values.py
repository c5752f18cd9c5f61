"""Store a batch: new values go in, changed ones replace what they outrank, others write nothing."""

from dataclasses import dataclass, field
from functools import reduce
from operator import or_

from collector.model.batch import Batch, Curve
from collector.model.precedence import Statement, Tally, prevails
from collector.model.spans import NOTHING, Spans
from collector.model.time import Minute
from collector.model.values import Reading
from collector.store import claims, partitions, rows, series
from collector.store.claims import Claim
from collector.store.database import Transaction


@dataclass
class _Change:
    """What one statement does to one series."""

    curve: Curve
    dropped: Spans
    """The steps that its original gave a value when last read, and no longer does."""
    written: dict[Minute, Reading] = field(default_factory=dict)
    contested: list[Minute] = field(default_factory=list)
    retired: list[Minute] = field(default_factory=list)
    outranked: list[Minute] = field(default_factory=list)

    @property
    def steps(self) -> Spans:
        return self.curve.held | self.dropped


def write(tx: Transaction, statement: Statement, batch: Batch) -> Tally:
    """Store what an archived original says. Reading it again replaces all that it said before."""
    ids = series.identify(tx, [curve.series for curve in batch])
    earlier = claims.withdraw(tx, statement)
    curves = {ids[curve.series]: curve for curve in batch}
    if vanished := earlier.keys() - curves.keys():
        curves |= {id_: Curve(batch, key) for id_, key in series.describe(tx, vanished).items()}
    changes = {id_: _outline(curves[id_], earlier.get(id_, [])) for id_ in sorted(curves)}
    if not changes:
        return Tally(rejected=batch.rejected)
    extent = reduce(or_, {change.steps for change in changes.values()})
    held = series.lock(tx, changes, extent.start, extent.end)

    overlaps = {id_: held[id_] & c.steps for id_, c in changes.items()}
    stored = rows.read(tx, {id_: spans for id_, spans in overlaps.items() if spans})
    for series_id, change in changes.items():
        _compare(change, stored[series_id].readings if series_id in stored else {})
    if contested := {id_: change for id_, change in changes.items() if change.contested}:
        _arbitrate(tx, statement, contested, stored, earlier, extent)

    _apply(tx, statement, changes)
    if batch.asked:
        series.expect(tx, ids.values())
    written = sum(len(change.written) for change in changes.values())
    retired = sum(len(change.retired) for change in changes.values())
    replaced = sum(start in c.written for c in contested.values() for start in c.retired)
    return Tally(written - replaced, retired, len(batch) - written, batch.rejected)


def _outline(curve: Curve, earlier: list[Claim]) -> _Change:
    said = reduce(or_, (claim.steps for claim in earlier), NOTHING)
    return _Change(curve, said - curve.held)


def _compare(change: _Change, stored: dict[Minute, Reading]) -> None:
    readings = change.curve.readings
    if not stored:
        change.written = readings
    elif readings != stored:
        change.written = {s: reading for s, reading in readings.items() if s not in stored}
        change.contested = [
            start
            for start, old in stored.items()
            if readings.get(start, old) != old or (change.dropped and start in change.dropped)
        ]


def _arbitrate(
    tx: Transaction,
    statement: Statement,
    changes: dict[int, _Change],
    stored: dict[int, rows.Stored],
    earlier: dict[int, list[Claim]],
    extent: Spans,
) -> None:
    """Settle each step on which the statement and the stored version differ."""
    receipts = {id_: dict(zip(*stored[id_], strict=True)) for id_ in changes}
    authors = rows.statements(
        tx, {receipts[id_][s] for id_, c in changes.items() for s in c.contested}
    )
    # An older claim cannot stop a new value, but it does keep a dropped one in place.
    oldest = None if any(change.dropped for change in changes.values()) else statement.stated_at
    others = claims.since(tx, oldest, list(changes), extent.start, extent.end)

    for series_id, change in changes.items():
        readings = change.curve.readings
        known = others.get(series_id, []) + earlier.get(series_id, [])
        for start in change.contested:
            receipt = receipts[series_id][start]
            backers = [
                Statement("", claim.original, claim.stated_at)
                for claim in known
                if claim.receipt >= receipt and start in claim.steps
            ]
            if start not in readings:
                if {backer.original for backer in backers} == {statement.original}:
                    change.retired.append(start)
                continue
            last = max([authors[receipt], *backers], key=lambda s: (s.stated_at, s.original))
            if prevails(statement, readings[start][1], last, stored[series_id].readings[start][1]):
                change.retired.append(start)
                change.written[start] = readings[start]
            else:
                change.outranked.append(start)


def _apply(tx: Transaction, statement: Statement, changes: dict[int, _Change]) -> None:
    moves = [_move(series_id, change) for series_id, change in changes.items()]
    if any(change.written or change.retired for change in changes.values()):
        receipt, received_at = rows.receive(tx, statement)
        touched = {c.steps for c in changes.values() if c.written or c.retired}
        partitions.ensure(tx, reduce(or_, touched))
        rows.retire(tx, {id_: change.retired for id_, change in changes.items()}, received_at)
        rows.insert(tx, {id_: change.written for id_, change in changes.items()}, receipt)
    else:
        receipt = rows.next_receipt(tx)
    series.move(tx, moves)
    claims.make(tx, statement, receipt, {move.series_id: move.held for move in moves})


def _move(series_id: int, change: _Change) -> series.Move:
    curve, step = change.curve, change.curve.series.resolution
    lost = Spans.of_steps(change.outranked, step)
    return series.Move(
        series_id,
        cleared=Spans.of_steps(change.retired, step),
        held=curve.held - lost,
        valued=curve.valued - lost,
        settled=curve.settled - lost,
    )
