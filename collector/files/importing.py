"""Store a file, wherever it came from: `collector import`, an inbox, or the archive."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from collector.config.settings import Settings
from collector.files.readers import Readers
from collector.files.reading import FileReader
from collector.model.batch import Batch, LastValue
from collector.model.contents import Contents, DocumentState
from collector.model.errors import one_line
from collector.model.indexes import Index
from collector.model.originals import IMPORT, Original
from collector.model.precedence import Statement, Tally
from collector.model.spans import Spans
from collector.store import archive, documents, indexes, sources
from collector.store.archive import Known
from collector.store.database import Database, Transaction
from collector.store.edits import erasures, log
from collector.store.edits.log import Edit
from collector.store.values import rows, series, writer

_NAMES = {"index": "indexes", "tariff": "tariff parameters"}


class StoredFile(NamedTuple):
    statement: Statement
    tally: Tally
    was: DocumentState | None
    """The state of its document before."""
    regression: str | None = None
    """How less of it can be read than before. Nothing was changed then."""
    readings: Tally | None = None
    """Its indexes and tariff parameters, which `tally` leaves out."""


def reader(
    database: Database, readers: Sequence[Readers], settings: Settings, source: str | None = None
) -> FileReader:
    """As the settings say, less an `in_means` that a repair has found to be wrong."""
    with database.transaction() as tx:
        is_wrong = sources.any_reversed(tx, [s.fingerprint for s in settings.sources.values()])
    found = FileReader.of(readers, settings, source)
    unsure = replace(found.instructions, in_means=None)
    return replace(found, instructions=unsure) if is_wrong else found


def import_file(
    tx: Transaction, body: bytes, contents: Contents, told: Mapping[str, Any]
) -> tuple[StoredFile, Edit | None]:
    """For `collector import`, which may bring back what was erased before."""
    stored = store(tx, IMPORT, body, contents, {**told, "after_edit": log.last_id(tx)})
    own = stored.statement.original if stored.statement.source == IMPORT else None
    if stored.regression:
        return stored, log.of_original(tx, stored.statement.original)
    batch = contents.batch
    count = len(batch) + len(batch.indexes) + len(batch.tariff_parameters)
    what, name = (contents.points, contents.window, count), one_line(contents.name, 255)
    return stored, log.record(tx, "import", *what, file_name=name, original_id=own)


def store(
    tx: Transaction,
    source: str,
    body: bytes,
    contents: Contents,
    hints: Mapping[str, Any] = {},
    *,
    allow_fewer: bool = False,
) -> StoredFile:
    """Archive a file, list it, and write all that it holds. Storing it again corrects that."""
    known = archive.identify(tx, hashlib.sha256(body).digest())
    was = documents.state_of(tx, known.statement.original) if known else None
    hints = {**hints, "cut_lines": _leave_out_cut_values(tx, contents, known)}
    counts = contents.batch.counts()
    if known and (why := _regression(tx, known, was, contents, counts, allow_fewer=allow_fewer)):
        return StoredFile(known.statement, Tally(), was, why)
    hints |= {"window": list(window)} if (window := contents.window) else {}
    _leave_out_erased(tx, contents, hints)
    stated_at = contents.batch.stated_at or contents.batch.now
    original = Original(source, body, stated_at, contents.name, hints)
    statement = archive.keep(tx, original, counts)
    if was and was.is_waiting and contents.state.rank > was.rank:
        statement = archive.restate(tx, statement, original)
    documents.record(tx, statement.original, contents)
    if not contents.was_read:
        return StoredFile(statement, Tally(), was)
    tally = writer.write(tx, statement, contents.batch)
    return StoredFile(statement, tally, was, readings=indexes.write(tx, statement, contents.batch))


def store_copy(
    tx: Transaction, known: Known, contents: Contents, *, allow_fewer: bool
) -> StoredFile:
    """Store what the JSON kept of a file gives, once the file itself has left the archive.

    Curves that it gave before are left alone, as the record of which values were its has gone too.
    """
    file, counts = known.statement, contents.batch.counts()
    was = documents.state_of(tx, file.original)
    if why := _regression(tx, known, was, contents, counts, allow_fewer=allow_fewer):
        return StoredFile(file, Tally(), was, why)
    _leave_out_erased(tx, contents, known.hints)
    archive.recount(tx, file.original, counts)
    documents.record(tx, file.original, contents)
    if not contents.was_read:
        return StoredFile(file, Tally(), was)
    tally = Tally() if was is DocumentState.LOADED else writer.write(tx, file, contents.batch)
    return StoredFile(file, tally, was, readings=indexes.write(tx, file, contents.batch))


def shortfall(before: Mapping[str, int], after: Mapping[str, int]) -> str | None:
    """How a new reading of an original gives fewer numbers than the last one did."""
    fewer = [
        f"{after.get(what, 0):,} {_NAMES.get(what, f'values of {what}')} in the place of {count:,}"
        for what, count in sorted(before.items())
        if after.get(what, 0) < count
    ]
    return f"it now gives {', and '.join(fewer)}" if fewer else None


def _regression(
    tx: Transaction,
    known: Known,
    was: DocumentState | None,
    contents: Contents,
    counts: Mapping[str, int],
    *,
    allow_fewer: bool,
) -> str | None:
    if "table" in known.hints:
        return "it was imported as a plain table"
    # A document that has been thinned out, or was never listed, could be read.
    gave_values = was is None and archive.gave_values(tx, known.statement)
    before = was or (DocumentState.LOADED if gave_values else DocumentState.STORED)
    if contents.state.is_waiting and contents.state.rank < before.rank:
        return f"it was {before}, and is now {contents.state}"
    return None if allow_fewer else shortfall(known.counts, counts)


def _leave_out_cut_values(tx: Transaction, contents: Contents, known: Known | None) -> list[int]:
    """A file is judged when it is first read, so that reading it again gives the same."""
    lines = known.hints.get("cut_lines") if known and known.counts else None
    if lines is None:
        lines = [last.line for last in contents.last_values if _differs(tx, contents.batch, last)]
    for last in contents.last_values:
        if last.line in lines:
            contents.batch.leave_out(last, "another value is stored for it")
    return list(lines)


def _differs(tx: Transaction, batch: Batch, last: LastValue) -> bool:
    if isinstance(last.where, Index):
        return indexes.differs(tx, last.where)
    key, start = last.where
    ours = batch.curves[key].readings.get(start) if key in batch.curves else None
    steps = dict.fromkeys(series.find(tx, [key]).values(), Spans.of(start, start + 1))
    stored = (versions.readings[start][0] for versions in rows.read(tx, steps).values())
    return ours is not None and any(value not in (None, ours[0]) for value in stored)


def _leave_out_erased(tx: Transaction, contents: Contents, hints: Mapping[str, Any]) -> None:
    if erasures.strip(tx, contents.batch, hints.get("after_edit", 0)):
        for part in contents.parts:
            part.json = None
