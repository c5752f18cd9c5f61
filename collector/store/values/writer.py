"""Store a batch: new values go in, changed ones replace what they outrank, others write nothing."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

from collector.model.batch import Batch, Curve
from collector.model.precedence import Statement, Tally, weight
from collector.model.spans import NOTHING, Spans
from collector.model.time import Minute
from collector.model.values import Reading
from collector.store.database import Transaction
from collector.store.values import claims, overruled, partitions, rows, series, watermarks
from collector.store.values.claims import Claim
from collector.store.values.watermarks import Move, Watermarks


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
    """Where it supported the stored version, and no longer does."""

    def __post_init__(self) -> None:
        said = reduce(or_, (claim.steps for claim in self.earlier), NOTHING)
        self.dropped = said - self.curve.held
        self.steps = self.curve.held | self.dropped


def write(tx: Transaction, statement: Statement, batch: Batch) -> Tally:
    """Store what an archived original says. Reading it again replaces all that it said before.

    Each step then holds the best of what the originals last said, in whatever order they came.
    """
    ids = series.identify(tx, [curve.series for curve in batch])
    earlier = withdraw(tx, statement.original)
    curves = {ids[curve.series]: curve for curve in batch}
    if vanished := earlier.keys() - curves.keys():
        curves |= {id_: Curve(batch, key) for id_, key in series.describe(tx, vanished).items()}
    tally = amend(Watermarks(tx), statement, curves, earlier) if curves else Tally()
    if batch.asked and ids:
        watermarks.expect(tx, ids.values())
    return tally + Tally(rejected=batch.rejected, overruled=batch.overruled)


def withdraw(tx: Transaction, original_id: int) -> dict[int, list[Claim]]:
    """Forget what an original said. The caller passes what this returns to `amend`."""
    overruled.withdraw(tx, original_id)
    return claims.withdraw(tx, original_id)


def amend(
    marks: Watermarks,
    statement: Statement,
    curves: Mapping[int, Curve],
    earlier: Mapping[int, list[Claim]],
) -> Tally:
    """Put these curves, by series id, in the place of what their original said earlier."""
    changes = {id_: _Change(curve, earlier.get(id_, [])) for id_, curve in curves.items()}
    _store(marks, statement, changes)
    _restore(marks, changes)
    tally = Tally()
    for change in changes.values():
        tally.new += len(change.written) - sum(start in change.written for start in change.retired)
        tally.corrected += len(change.retired)
        tally.overruled += len(change.outranked)
        tally.unchanged += len(change.curve.readings) - len(change.written) - len(change.outranked)
    return tally


def _store(marks: Watermarks, statement: Statement, changes: dict[int, _Change]) -> None:
    changes = dict(sorted(changes.items()))
    extent = reduce(or_, {change.steps for change in changes.values()})
    held = marks.lock(changes, extent.start, extent.end)
    overlaps = {id_: held[id_] & c.steps for id_, c in changes.items()}
    stored = rows.read(marks.tx, {id_: spans for id_, spans in overlaps.items() if spans})
    for series_id, change in changes.items():
        _compare(change, stored[series_id].readings if series_id in stored else {})
    if contested := {id_: change for id_, change in changes.items() if change.contested}:
        _arbitrate(marks.tx, statement, contested, stored)
    _apply(marks, statement, changes)


def _restore(marks: Watermarks, changes: dict[int, _Change]) -> None:
    """Where a value is withdrawn, the best of what the other originals said counts."""
    if not (steps := {id_: c.withdrawn for id_, c in changes.items() if c.withdrawn}):
        return
    stages = {id_: changes[id_].curve.series.stage for id_ in steps}
    for statement, curves in overruled.best(marks.tx, steps, stages).items():
        offers = {id_: changes[id_].curve.holding(readings) for id_, readings in curves.items()}
        _store(marks, statement, {id_: _Change(curve, []) for id_, curve in offers.items()})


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
        new, stage = change.curve.readings.get(start), change.curve.series.stage
        rivals = {backer for backer in backers if backer.original != statement.original}
        if any(backer.original == statement.original for backer in backers):
            change.withdrawn.add(start)
        if new and all(weight(statement, new, stage) > weight(r, old, stage) for r in rivals):
            change.written[start] = new
        elif new:
            change.outranked.append(start)
            losers[statement][series_id][start] = new
        # A version names its author. If that takes it back, a rival's own is restored.
        if start in change.written or backers[0].original == statement.original:
            change.retired.append(start)
            for rival in rivals:
                losers[rival][series_id][start] = old
    overruled.keep(tx, losers)


def _backers(
    tx: Transaction, changes: dict[int, _Change], stored: dict[int, rows.Versions]
) -> dict[tuple[int, Minute], list[Statement]]:
    """For each contested step of each series: its version's author, then all who confirmed it."""
    receipts = {id_: dict(zip(*stored[id_], strict=True)) for id_ in changes}
    authors = rows.authors(
        tx, {receipts[id_][s] for id_, c in changes.items() for s in c.contested}
    )
    steps = {
        id_: Spans.of_steps(c.contested, c.curve.series.resolution) for id_, c in changes.items()
    }
    others = claims.find(tx, list(changes), reduce(or_, set(steps.values())))
    found = defaultdict(list)
    for series_id, change in changes.items():
        for start in change.contested:
            found[series_id, start].append(authors[receipts[series_id][start]])
        for claim in others.get(series_id, []) + change.earlier:
            for run in steps[series_id] & claim.steps:
                for start in range(*run, change.curve.series.resolution):
                    if claim.receipt >= receipts[series_id][start]:
                        found[series_id, start].append(claim.statement)
    return found


def _apply(marks: Watermarks, statement: Statement, changes: dict[int, _Change]) -> None:
    tx, moves = marks.tx, [_move(series_id, change) for series_id, change in changes.items()]
    if changed := {id_: c for id_, c in changes.items() if c.written or c.retired}:
        touched = reduce(or_, {change.steps for change in changed.values()})
        receipt = rows.receive(tx, statement, list(changed), touched)
        partitions.ensure(tx, touched)
        rows.retire(tx, {id_: change.retired for id_, change in changed.items()}, receipt)
        rows.insert(tx, {id_: change.written for id_, change in changed.items()}, receipt.id)
        place = receipt.id
    else:
        place = rows.next_receipt(tx)
    marks.move(moves)
    claims.make(tx, statement, place, {move.series_id: move.held for move in moves})


def _move(series_id: int, change: _Change) -> Move:
    curve, step = change.curve, change.curve.series.resolution
    lost = Spans.of_steps(change.outranked, step)
    return Move(
        series_id,
        cleared=Spans.of_steps(change.retired, step),
        held=curve.held - lost,
        valued=curve.valued - lost,
        settled=curve.settled - lost,
    )
