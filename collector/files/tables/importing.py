"""Find how to read a table, and store it as one edit."""

import hashlib
from collections.abc import Callable, Collection
from datetime import datetime
from pathlib import Path

from collector.config.settings import Settings
from collector.files.layout import Layout
from collector.files.tables import blocks, plans
from collector.files.tables.reading import TableReading
from collector.model.errors import Unreadable, one_line, quoted
from collector.model.originals import IMPORT, Original
from collector.model.precedence import Tally
from collector.model.spans import Spans
from collector.model.values import Stage
from collector.store import archive
from collector.store.database import Database, Transaction
from collector.store.edits import log
from collector.store.edits.log import Edit
from collector.store.values import rows, series, watermarks
from collector.store.values.bulk import BulkWriter


def as_told(path: Path, layout: Layout, settings: Settings, now: datetime) -> TableReading:
    """Raises Unreadable."""
    names = plans.named_columns(layout)
    if file := blocks.open_table(path, lambda row: plans.has_columns(row, names)):
        plan = plans.as_told(file.header, layout, plans.Points(settings.points or {}))
        return TableReading(file, plan, now)
    header = likely.header if (likely := blocks.open_table(path, None)) else []
    lacking = [name for name in names if not plans.has_columns(header, [name])] or names
    has = f". Its columns are {', '.join(map(quoted, header[:20]))}" if header else ""
    raise Unreadable(f"it has no column {' or '.join(map(quoted, lacking))}{has}")


def as_export(
    path: Path, inverted: Collection[str], stage: Stage, now: datetime
) -> TableReading | None:
    """None unless `collector export` wrote it. Raises Unreadable."""
    try:
        file = blocks.open_table(path, plans.is_export)
    except Unreadable:
        return None
    return TableReading(file, plans.of_export(file.header, inverted, stage), now) if file else None


def store(
    database: Database, path: Path, table: TableReading, told: str, progress: Callable[[int], None]
) -> tuple[Tally, Edit]:
    """`told` is all that the user said of it. `progress` hears how many more values are stored."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").digest()
    with database.transaction() as tx:
        # In the long transaction, a new series would keep live collection from creating it too.
        ids = series.identify(tx, table.series)
    with database.transaction(None) as tx:
        watermarks.begin_long_edit(tx)
        if (known := archive.identify(tx, digest)) and known.hints.get("table") != told:
            edit = log.of_original(tx, known.statement.original)
            remedy = f"run `collector undo {edit.id}` first" if edit else "save a copy of it"
            raise Unreadable(f"it was already loaded, and read in another way: {remedy}")
        _leave_out_cut_value(tx, table)
        original = Original(IMPORT, b"", table.batch.now, path.name, {"table": told})
        statement = archive.note(tx, original, digest)
        bulk, points = BulkWriter(tx, statement, ids, table.window), set()
        for key, steps in table.curves():
            bulk.write_past(key, steps)
            points.add(key.point)
            progress(len(steps.starts))
        tally = bulk.finish(table.curves(bulk.until))
        count = tally.new + tally.corrected + tally.unchanged + tally.overruled
        name = one_line(path.name, 255)
        edit = log.record(
            tx,
            "import",
            points,
            table.window,
            count,
            file_name=name,
            original_id=statement.original,
        )
    return tally + Tally(rejected=table.batch.rejected, overruled=table.batch.overruled), edit


def _leave_out_cut_value(tx: Transaction, table: TableReading) -> None:
    if table.last_value:
        key, start, value, line = table.last_value
        steps = dict.fromkeys(series.find(tx, [key]).values(), Spans.of(start, start + 1))
        if any(v.readings[start][0] not in (None, value) for v in rows.read(tx, steps).values()):
            table.left_out = key, line
            table.batch.reject_cut_value(line, "another value is stored for it")
