"""Read an archived reply or file again, with today's parsers and settings."""

import json
import re
from typing import NamedTuple

from collector import registry
from collector.config.settings import Settings
from collector.files import importing, reading
from collector.model.contents import DocumentState
from collector.files.envelopes import Member
from collector.model.batch import Batch
from collector.model.calls import CallFailure
from collector.model.errors import Unreadable
from collector.model.precedence import Tally
from collector.model.time import Window
from collector.store import archive
from collector.store.archive import Archived
from collector.store.database import Database
from collector.store.values import writer

_MEMBER = re.compile(r"\.\w+( \([0-9]+\))?$")


class Replayed(NamedTuple):
    label: str
    state: DocumentState
    detail: str | None
    tally: Tally
    regressed: bool = False
    """Whether it gave values before, and cannot be read now. Those values stay."""
    readings: Tally | None = None
    """Its indexes and tariff parameters, which `tally` leaves out."""


def replay(
    database: Database,
    settings: Settings,
    archived: Archived,
    *,
    reader: str | None = None,
    patience: float | None = None,
) -> Replayed:
    """`reader` names the source whose settings read a file, if not the one that received it."""
    if archived.original.file_name is None:
        return _replay_reply(database, settings, archived)
    original, name = archived.original, archived.original.file_name
    source = reader or original.source
    told = {key: original.hints.get(key) for key in ("stamp", "in_means")}
    instructions = importing.instructions(database, settings, source).told(**told)
    if archived.copy_name:
        members = _members_of_copy(archived.copy_name, original.body)
        contents = reading.read_members(name, members, instructions, archived.received_at)
    else:
        contents = reading.read(name, original.body, instructions, archived.received_at)
    with database.transaction(patience) as tx:
        if archived.copy_name:
            stored = importing.store_copy(tx, archived.statement, contents)
        else:
            stored = importing.store(tx, source, original.body, contents, told)
    regressed = stored.regressed and not (stored.was and stored.was.is_waiting)
    return Replayed(name, contents.state, contents.detail, stored.tally, regressed, stored.readings)


def _members_of_copy(name: str, body: bytes) -> list[Member]:
    """The JSON of a zip of several files is an object that has each under its name."""
    document = json.loads(body)
    if isinstance(document, dict) and len(document) > 1 and all(map(_MEMBER.search, document)):
        return [Member(key, json.dumps(each).encode()) for key, each in document.items()]
    return [Member(name, body)]


def _replay_reply(database: Database, settings: Settings, archived: Archived) -> Replayed:
    original, statement, received_at, _ = archived
    hints = original.hints
    label = f"{original.source}'s reply of {original.stated_at:%Y-%m-%dT%H:%M:%SZ}"
    batch = Batch(received_at, Window(*hints["window"]) if "window" in hints else None)
    try:
        if not (found := registry.readers(hints["kind"])):
            raise Unreadable("no provider of this release reads it")
        found[0].read_reply(original, settings, batch)
    except (Unreadable, CallFailure) as error:
        with database.transaction() as tx:
            regressed = archive.gave_values(tx, statement)
        return Replayed(label, DocumentState.UNREADABLE, str(error), Tally(), regressed)
    with database.transaction(None) as tx:
        tally = writer.write(tx, statement, batch) if archive.lock(tx, statement) else Tally()
    return Replayed(label, DocumentState.LOADED, next(iter(batch.reasons), None), tally)
