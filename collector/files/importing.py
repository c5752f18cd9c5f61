"""Store a file, wherever it came from: `collector import`, an inbox, or the archive."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from collector.config.settings import Settings
from collector.enedis.store import documents, meters, requests
from collector.files import reading
from collector.files.contents import Contents, DocumentState, Format
from collector.files.instructions import Instructions
from collector.model import limits
from collector.model.originals import Original
from collector.model.precedence import Statement, Tally
from collector.model.spans import NOTHING, Spans
from collector.model.time import ceil, floor, to_minute
from collector.store import archive, sources
from collector.store.database import Database, Transaction
from collector.store.values import series, writer

IMPORT = "import"
"""The source of whatever `collector import` loads."""

_FRESHNESS = 30
"""Minutes: a delivery holds all that is older than this when it is asked for."""


class Stored(NamedTuple):
    statement: Statement
    tally: Tally
    was: DocumentState | None
    """The state of its document before."""
    regressed: bool = False
    """Whether less of it can be read than before, so that nothing was changed."""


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
) -> Stored:
    """Archive a file, write its values, list it, and close the request that it answers.

    Storing it again corrects what it said, unless less of it can be read than before.
    """
    listed = source != IMPORT or not set(contents.formats) <= {Format.SOAP, Format.REST}
    if listed:
        meters.lock(tx)
    hints = dict(hints or {}) | ({"window": list(window)} if (window := contents.window) else {})
    stated_at = contents.batch.stated_at or contents.batch.now
    original = Original(source, body, stated_at, contents.name, hints)
    statement = archive.identify(tx, body)
    was = documents.state_of(tx, statement.original) if statement else None
    if statement and contents.state.rank < (was or _unlisted_state(tx, statement)).rank:
        return Stored(statement, Tally(), was, regressed=True)
    statement = archive.keep(tx, original)
    if was and was.is_waiting and contents.state.rank > was.rank:
        statement = archive.restate(tx, statement, original)
    tally = writer.write(tx, statement, contents.batch) if contents.has_spoken else Tally()
    if listed:
        answered = requests.deliver(tx, statement.original, contents)
        request_id = answered[0].request_id if answered else contents.request_id
        documents.record(tx, statement.original, contents, request_id)
        if Format.IFJ in contents.formats and not contents.state.is_waiting:
            _cover(tx, contents, answered, delivered=source != IMPORT)
    return Stored(statement, tally, was)


def _unlisted_state(tx: Transaction, statement: Statement) -> DocumentState:
    """RTE's replies are not listed, nor are thinned documents. Both could be read."""
    return DocumentState.LOADED if archive.has_spoken(tx, statement) else DocumentState.STORED


def _cover(
    tx: Transaction, contents: Contents, answered: list[requests.Delivered], *, delivered: bool
) -> None:
    """A step that a delivery should have held, and did not, is missing and no longer unread."""
    if answered or delivered:
        extents: dict[tuple[str, int], Spans] = {}
        for curve in contents.batch:
            key = curve.series.point, curve.series.resolution
            extents[key] = extents.get(key, NOTHING) | Spans.of(curve.held.start, curve.held.end)
        series.expect(tx, series.identify(tx, [curve.series for curve in contents.batch]).values())
        for (point, step), steps in extents.items():
            meters.cover(tx, point, steps, step)
    for request in answered:
        at = to_minute(request.requested_at)
        steps = Spans.of(ceil(at - meters.REACH, 10), floor(at - _FRESHNESS, 10))
        meters.cover(tx, request.point, steps, None)
