"""Store a batch: new values go in, changed ones replace what they outrank, others write nothing."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

from collector.model.batch import Batch, Curve
from collector.model.precedence import Statement, Tally, weight
from collector.model.spans import NOTHING, Spans
from collector.model.time import Minute
from collector.model.values import Reading
from collector.store.database import Transaction
from collector.store.values import claims, overruled, partitions, rows, series
from collector.store.values.claims import Claim


@dataclass
class _Change:
    """What one statement does to one series."""

    curve: Curve
    earlier: list[Claim]
    """What its original said when it was last read."""
    written: dict[Minute, Reading] = field(default_factory=dict)
    contested: list[Minute] = field(default_factory=list)
    retired: list[Minute] = field(default_factory=list)
    outranked: list[Minute] = field(default_factory=list)
    withdrawn: set[Minute] = field(default_factory=set)
    """Where it supported the stored version, and no longer does, or no longer as reworked."""

    def __post_init__(self) -> None:
        said = reduce(or_, (claim.steps for claim in self.earlier), NOTHING)
        self.dropped = said - self.curve.held
        self.steps = self.curve.held | self.dropped
        step, self.reworked = self.curve.series.resolution, NOTHING
        if self.curve.reworked:
            self.reworked = self.curve.held - Spans.of_steps(self.curve.raw_steps, step)
        for claim in self.earlier:
            if claim.statement.reworked:
                for run in claim.steps - self.reworked:
                    self.withdrawn.update(range(*run, step))


def write(tx: Transaction, statement: Statement, batch: Batch) -> Tally:
    """Store what an archived original says. Reading it again replaces all that it said before.

    Each step then holds the best of what the originals last said, in whatever order they came.
    """
    ids = series.identify(tx, [curve.series for curve in batch])
    earlier = claims.withdraw(tx, statement)
    overruled.withdraw(tx, statement)
    curves = {ids[curve.series]: curve for curve in batch}
    if vanished := earlier.keys() - curves.keys():
        curves |= {id_: Curve(batch, key) for id_, key in series.describe(tx, vanished).items()}
    changes = {id_: _Change(curve, earlier.get(id_, [])) for id_, curve in curves.items()}
    if not changes:
        return Tally(rejected=batch.rejected)
    _store(tx, statement, changes)
    _restore(tx, changes, batch)
    if batch.asked:
        series.expect(tx, ids.values())
    written = sum(len(change.written) for change in changes.values())
    retired = sum(len(change.retired) for change in changes.values())
    replaced = sum(start in c.written for c in changes.values() for start in c.retired)
    lost = sum(len(change.outranked) for change in changes.values())
    return Tally(written - replaced, retired, len(batch) - written - lost, batch.rejected, lost)


def _store(tx: Transaction, statement: Statement, changes: dict[int, _Change]) -> None:
    changes = dict(sorted(changes.items()))
    extent = reduce(or_, {change.steps for change in changes.values()})
    held = series.lock(tx, changes, extent.start, extent.end)
    overlaps = {id_: held[id_] & c.steps for id_, c in changes.items()}
    stored = rows.read(tx, {id_: spans for id_, spans in overlaps.items() if spans})
    for series_id, change in changes.items():
        _compare(change, stored[series_id].readings if series_id in stored else {})
    if contested := {id_: change for id_, change in changes.items() if change.contested}:
        _arbitrate(tx, statement, contested, stored)
    _apply(tx, statement, changes)


def _restore(tx: Transaction, changes: dict[int, _Change], batch: Batch) -> None:
    """When a replay withdraws a value, restore the best of the values that it had replaced."""
    steps = {id_: change.withdrawn for id_, change in changes.items() if change.withdrawn}
    for statement, curves in overruled.best(tx, steps).items() if steps else ():
        offers = {id_: Curve(Batch(batch.now), changes[id_].curve.series) for id_ in curves}
        for series_id, readings in curves.items():
            offers[series_id].reworked = statement.reworked
            for start, reading in readings.items():
                offers[series_id].add(start, *reading)
        _store(tx, statement, {id_: _Change(curve, []) for id_, curve in offers.items()})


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
    stored: dict[int, rows.Versions],
) -> None:
    """Settle each step on which the statement and the stored version differ."""
    losers = overruled.nothing()
    for (series_id, start), backers in _backers(tx, changes, stored).items():
        change, old = changes[series_id], stored[series_id].readings[start]
        new = change.curve.readings.get(start)
        offer = statement._replace(reworked=start in change.reworked)
        rivals = [backer for backer in backers if backer.original != statement.original]
        if len(rivals) < len(backers):
            change.withdrawn.add(start)
        if new is None:
            change.retired += [] if rivals else [start]
        elif all(weight(offer, new) > weight(rival, old) for rival in rivals):
            change.retired.append(start)
            change.written[start] = new
            for rival in rivals:
                losers[rival][series_id][start] = old
        else:
            change.outranked.append(start)
            losers[offer][series_id][start] = new
    overruled.keep(tx, losers)


def _backers(
    tx: Transaction, changes: dict[int, _Change], stored: dict[int, rows.Versions]
) -> dict[tuple[int, Minute], set[Statement]]:
    """For each contested step of each series, the statements that support its version."""
    receipts = {id_: dict(zip(*stored[id_], strict=True)) for id_ in changes}
    authors = rows.authors(
        tx, {receipts[id_][s] for id_, c in changes.items() for s in c.contested}
    )
    steps = {
        id_: Spans.of_steps(c.contested, c.curve.series.resolution) for id_, c in changes.items()
    }
    others = claims.find(tx, list(changes), reduce(or_, set(steps.values())))
    found = defaultdict(set)
    for series_id, change in changes.items():
        for claim in others.get(series_id, []) + change.earlier:
            for run in steps[series_id] & claim.steps:
                for start in range(*run, change.curve.series.resolution):
                    if claim.receipt >= receipts[series_id][start]:
                        found[series_id, start].add(claim.statement)
        for start in change.contested:
            # An original that has left the archive has no claim, and supports its values for good.
            author = authors[receipts[series_id][start]]
            if not (author.is_archived and found[series_id, start]):
                found[series_id, start].add(author.statement)
    return found


def _apply(tx: Transaction, statement: Statement, changes: dict[int, _Change]) -> None:
    moves = [_move(series_id, change) for series_id, change in changes.items()]
    if changed := {id_: c for id_, c in changes.items() if c.written or c.retired}:
        touched = reduce(or_, {change.steps for change in changed.values()})
        receipt = rows.receive(tx, statement, list(changed), touched)
        partitions.ensure(tx, touched)
        rows.retire(tx, {id_: change.retired for id_, change in changed.items()}, receipt)
        rows.insert(tx, {id_: change.written for id_, change in changed.items()}, receipt.id)
        place = receipt.id
    else:
        place = rows.next_receipt(tx)
    series.move(tx, moves)
    agreed = {}
    for move, change in zip(moves, changes.values(), strict=True):
        agreed[move.series_id, False] = move.held - change.reworked
        agreed[move.series_id, True] = change.reworked & move.held
    claims.make(tx, statement.original, place, agreed)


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
