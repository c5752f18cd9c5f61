"""Take back an import or an override: withdraw its original, and let the best of the rest count."""

from collections.abc import Callable, Iterator

from collector.model.batch import Batch, Curve
from collector.model.errors import UsageError
from collector.model.precedence import Statement
from collector.model.spans import Spans
from collector.model.time import DAY, FOREVER, Minute, floor, to_minute
from collector.model.values import Series
from collector.store import indexes, sources
from collector.store.database import Database, Transaction
from collector.store.edits import log
from collector.store.edits.log import Edit
from collector.store.values import series, writer
from collector.store.values.claims import Claim
from collector.store.values.watermarks import PastWatermarks, begin_long_edit

_STEPS_AT_ONCE = 32 * DAY

_MARK = "UPDATE collector.edits SET undone_by = %s, original_id = NULL WHERE id = %s"
_FOLLOWERS = "SELECT DISTINCT source FROM collector.follows WHERE point = ANY (%s) ORDER BY 1"
_UNASK = """
UPDATE collector.follows f SET asked = asked - emptied, changed = pg_current_xact_id()
FROM (SELECT point, resolution,
             range_agg(multirange(int4range(%(start)s, %(end)s)) - held) AS emptied
      FROM collector.stored_steps WHERE point = ANY (%(points)s) AND stage = 'raw' GROUP BY 1, 2) e
WHERE (f.source, f.point, f.resolution) = (%(source)s, e.point, e.resolution) AND asked && emptied
"""


def undo(
    database: Database,
    edit_id: int,
    reason: str,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> tuple[Edit, Edit]:
    """Returns the undo, and the edit that it took back. Raises UsageError."""
    with database.transaction(None) as tx:
        begin_long_edit(tx)
        edit, original_id = _undoable(log.lock(tx, edit_id), edit_id)
        [(now,)] = tx.execute("SELECT collector.now()")
        # With its original gone, the same file can be imported again.
        tx.execute("DELETE FROM collector.originals WHERE id = %s", (original_id,))
        statement, nothing = Statement("undo", original_id, now), Batch(now)
        _withdraw(tx, statement, nothing, progress)
        indexes.write(tx, statement, nothing)
        start, end = (to_minute(ts) if ts else None for ts in (edit.from_ts, edit.to_ts))
        what = (edit.points, (start, end), edit.value_count)
        done = log.record(tx, "undo", *what, reason=reason, file_name=edit.file_name)
        tx.execute(_MARK, (done.id, edit.id))
    if edit.kind == "import" and start and end:
        _ask_again(database, edit.points, start, end)
    return done, edit


def _undoable(edit: Edit | None, edit_id: int) -> tuple[Edit, int]:
    if edit is None:
        raise UsageError(f"There is no edit {edit_id}: metering.edits lists them.")
    if edit.undone_by:
        raise UsageError(f"Edit {edit.id} was already undone, by edit {edit.undone_by}.")
    if edit.kind == "erase":
        raise UsageError(
            f"Edit {edit.id} is an erasure, which kept nothing to bring back. Import the values."
        )
    if edit.kind == "undo":
        raise UsageError(f"Edit {edit.id} is itself an undo: import or override again instead.")
    if edit.original_id is None:
        raise UsageError(
            f"Edit {edit.id} imported a file that an inbox had also brought, so its values stay. "
            "If it was misread, import it again with the right options."
        )
    return edit, edit.original_id


def _withdraw(
    tx: Transaction, statement: Statement, nothing: Batch, progress: Callable[[int, int], None]
) -> None:
    said = writer.withdraw(tx, statement.original)
    keys, past = series.describe(tx, said), PastWatermarks(tx, said)
    old = list(_pieces(said, keys, 0, past.until))
    for done, (series_id, claims) in enumerate(old, 1):
        curves = {series_id: Curve(nothing, keys[series_id])}
        writer.amend(past, statement, curves, {series_id: claims})
        progress(done, len(old))
    present = past.finish()
    if recent := {id_: c for id_ in said if (c := _within(said[id_], past.until, FOREVER))}:
        writer.amend(present, statement, {id_: Curve(nothing, keys[id_]) for id_ in recent}, recent)


def _pieces(
    said: dict[int, list[Claim]], keys: dict[int, Series], start: Minute, end: Minute
) -> Iterator[tuple[int, list[Claim]]]:
    """A long history is withdrawn a piece at a time, in flat memory."""
    for series_id in sorted(said):
        length = _STEPS_AT_ONCE * keys[series_id].resolution
        left = _within(said[series_id], start, end)
        while left:
            cut = floor(min(claim.steps.start for claim in left), length) + length
            yield series_id, _within(left, 0, cut)
            left = _within(left, cut, end)


def _within(claims: list[Claim], start: Minute, end: Minute) -> list[Claim]:
    steps = Spans.of(start, end)
    return [claim._replace(steps=part) for claim in claims if (part := claim.steps & steps)]


def _ask_again(database: Database, points: list[str], start: Minute, end: Minute) -> None:
    """A source does not ask for what an import has settled. What is now empty is unread again."""
    with database.transaction(None) as tx:
        for (source,) in tx.execute(_FOLLOWERS, (points,)).fetchall():
            sources.lock(tx, source)
            tx.execute(_UNASK, {"source": source, "points": points, "start": start, "end": end})
