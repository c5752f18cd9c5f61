"""Store a file, wherever it came from: `collector import`, an inbox, or the archive."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from collector import registry
from collector.config.settings import Settings
from collector.files import reading
from collector.model.contents import Contents, DocumentState
from collector.files.instructions import IMPORT, Instructions
from collector.model import limits
from collector.model.originals import Original
from collector.model.precedence import Statement, Tally
from collector.store import archive, sources
from collector.store.database import Database, Transaction
from collector.store.values import writer

__all__ = ["IMPORT", "StoredFile", "instructions", "read_path", "store", "store_copy"]


class StoredFile(NamedTuple):
    statement: Statement
    tally: Tally
    was: DocumentState | None
    """The state of its document before."""
    regressed: bool = False
    """Whether less of it can be read than before, so that nothing was changed."""
    readings: Tally | None = None
    """Its indexes and tariff parameters, which `tally` leaves out."""


def instructions(database: Database, settings: Settings, source: str | None = None) -> Instructions:
    """What the settings say about files, less an `in_means` that a repair has found to be wrong."""
    with database.transaction() as tx:
        is_wrong = sources.any_reversed(tx, [s.fingerprint for s in settings.sources.values()])
    found = Instructions.of(settings, source)
    return replace(found, in_means=None) if is_wrong else found


def read_path(path: Path, instructions: Instructions, now: datetime) -> tuple[bytes, Contents]:
    try:
        with path.open("rb") as file:
            body = file.read(limits.FILE_BYTES + 1)
    except IsADirectoryError:
        return b"", reading.refused(
            path.name, f"it is a folder: name its files, as in {path}/*", now
        )
    except OSError as error:
        why = f"{error.strerror}: check its path and its owner"
        return b"", reading.refused(path.name, why, now)
    return body, reading.read(path.name, body, instructions, now)


def store(
    tx: Transaction,
    source: str,
    body: bytes,
    contents: Contents,
    hints: Mapping[str, Any] | None = None,
) -> StoredFile:
    """Archive a file, write its values, and let the providers record it.

    Storing it again corrects what it said, unless less of it can be read than before.
    """
    _lock(tx, source, contents)
    hints = dict(hints or {}) | ({"window": list(window)} if (window := contents.window) else {})
    stated_at = contents.batch.stated_at or contents.batch.now
    original = Original(source, body, stated_at, contents.name, hints)
    statement = archive.identify(tx, body)
    was = _state_of(tx, statement) if statement else None
    if statement and contents.state.rank < (was or _unlisted_state(tx, statement)).rank:
        return StoredFile(statement, Tally(), was, regressed=True)
    statement = archive.keep(tx, original)
    if was and was.is_waiting and contents.state.rank > was.rank:
        statement = archive.restate(tx, statement, original)
    tally = writer.write(tx, statement, contents.batch) if contents.was_read else Tally()
    return StoredFile(statement, tally, was, readings=_record(tx, source, statement, contents))


def store_copy(tx: Transaction, file: Statement, contents: Contents) -> StoredFile:
    """Store what the JSON kept of a file gives, once the file itself has left the archive.

    Curves that it gave before are left alone, as the record of which values were its has gone too.
    """
    _lock(tx, file.source, contents)
    was = _state_of(tx, file)
    if was is None or contents.state.rank < was.rank:
        return StoredFile(file, Tally(), was)
    tally = writer.write(tx, file, contents.batch) if was is DocumentState.STORED else Tally()
    return StoredFile(file, tally, was, readings=_record(tx, file.source, file, contents))


def _lock(tx: Transaction, source: str, contents: Contents) -> None:
    for readers in registry.readers():
        readers.lock(tx, source, contents)


def _state_of(tx: Transaction, file: Statement) -> DocumentState | None:
    states = (readers.state_of(tx, file.original) for readers in registry.readers())
    return next(filter(None, states), None)


def _record(tx: Transaction, source: str, file: Statement, contents: Contents) -> Tally:
    return sum((r.record(tx, source, file, contents) for r in registry.readers()), Tally())


def _unlisted_state(tx: Transaction, statement: Statement) -> DocumentState:
    """A file of which no provider keeps a record could be read."""
    return DocumentState.LOADED if archive.gave_values(tx, statement) else DocumentState.STORED
