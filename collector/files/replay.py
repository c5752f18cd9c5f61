"""Read an archived reply or file again, with today's parsers and settings."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from collector.config.settings import Settings
from collector.files import importing
from collector.files.envelopes import Member
from collector.files.readers import Readers
from collector.files.reading import TOLD
from collector.model.batch import Batch
from collector.model.calls import CallFailure
from collector.model.contents import DocumentState
from collector.model.errors import Unreadable
from collector.model.precedence import Tally
from collector.model.time import Window
from collector.store import archive
from collector.store.archive import Archived
from collector.store.database import Database
from collector.store.edits import erasures
from collector.store.values import writer

_MEMBER = re.compile(r"\.\w+( \([0-9]+\))?$")


class Replayed(NamedTuple):
    label: str
    state: DocumentState
    detail: str | None
    tally: Tally
    regression: str | None = None
    """How it gives less than before. Nothing was changed then."""
    readings: Tally | None = None
    """Its indexes and tariff parameters, which `tally` leaves out."""


@dataclass(frozen=True)
class Replayer:
    database: Database
    readers: Sequence[Readers]
    settings: Settings
    allow_fewer: bool = False
    timeout: float | None = None

    def replay(self, archived: Archived, source: str | None = None) -> Replayed:
        """`source` names the one whose settings read a file, if not the one that received it."""
        original, name = archived.original, archived.original.file_name
        if name is None:
            return self._replay_reply(archived)
        source = source or original.source
        reader = importing.reader(self.database, self.readers, self.settings, source)
        reader = reader.told(**{key: original.hints.get(key) for key in TOLD})
        if archived.copy_name:
            members = _members_of_copy(archived.copy_name, original.body)
            contents = reader.read_members(name, members, archived.received_at)
        else:
            contents = reader.read(name, original.body, archived.received_at)
        with self.database.transaction(self.timeout) as tx:
            erasures.admit_writer(tx)
            if not (known := archive.lock(tx, archived.statement.original)):
                return Replayed(name, contents.state, contents.detail, Tally())
            if archived.copy_name:
                stored = importing.store_copy(tx, known, contents, allow_fewer=self.allow_fewer)
            else:
                stored = importing.store(
                    tx, source, original.body, contents, known.hints, allow_fewer=self.allow_fewer
                )
        gave_nothing = stored.was not in (None, DocumentState.LOADED) and not known.counts
        regression = None if gave_nothing else stored.regression
        outcome = (contents.state, contents.detail, stored.tally, regression, stored.readings)
        return Replayed(name, *outcome)

    def _replay_reply(self, archived: Archived) -> Replayed:
        original, statement, received_at, _ = archived
        hints = original.hints
        label = f"{original.source}'s reply of {original.stated_at:%Y-%m-%dT%H:%M:%SZ}"
        batch = Batch(received_at, Window(*hints["window"]) if "window" in hints else None)
        try:
            if not (found := [each for each in self.readers if hints["kind"] in each.reply_kinds]):
                raise Unreadable("no provider of this release reads it")
            found[0].read_reply(original, self.settings, batch)
        except (Unreadable, CallFailure) as error:
            with self.database.transaction() as tx:
                why = "it can no longer be read" if archive.gave_values(tx, statement) else None
            return Replayed(label, DocumentState.UNREADABLE, str(error), Tally(), why)
        tally, counts, why = Tally(), batch.counts(), None
        with self.database.transaction(self.timeout) as tx:
            erasures.strip(tx, batch)
            if known := archive.lock(tx, statement.original):
                why = None if self.allow_fewer else importing.shortfall(known.counts, counts)
            if known and not why:
                archive.recount(tx, statement.original, counts)
                tally = writer.write(tx, statement, batch)
        return Replayed(label, DocumentState.LOADED, next(iter(batch.reasons), None), tally, why)


def _members_of_copy(name: str, body: bytes) -> list[Member]:
    """The JSON of a zip of several files is an object that has each under its name."""
    document = json.loads(body)
    if isinstance(document, dict) and len(document) > 1 and all(map(_MEMBER.search, document)):
        return [Member(key, json.dumps(each).encode()) for key, each in document.items()]
    return [Member(name, body)]
