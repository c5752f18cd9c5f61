"""Recognise a file by its content, and read it with the provider's format that fits."""

import re
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from collector.config.settings import Settings
from collector.files.envelopes import Member, unwrap
from collector.files.formats import File, Format
from collector.files.instructions import Instructions
from collector.files.readers import Naming, Readers
from collector.model import limits
from collector.model.batch import Batch
from collector.model.contents import UNKNOWN, Contents, DocumentState, Part
from collector.model.errors import Unreadable, one_line
from collector.model.originals import IMPORT
from collector.model.values import Stage
from collector.parsing import october
from collector.parsing.json import check_json_fields
from collector.parsing.tables import check_rows
from collector.parsing.text import NotText
from collector.parsing.workbooks import NOT_XLSX, OLD_WORKBOOK
from collector.parsing.xml import check_xml

TOLD = ("stamp", "in_means", "stage")
"""What a user may say of one file. It is archived with the file, for a replay."""

_DATA_NAME = re.compile(r"(?i)\.(zip|gz|csv|xml|json)$")
_NO_KNOWN_FORMAT = "none of the formats that collector reads, which docs/importing.md lists"


@dataclass(frozen=True)
class FileReader:
    """Never raises for bad input: what cannot be read becomes an unreadable part."""

    readers: Sequence[Readers]
    instructions: Instructions

    @staticmethod
    def of(
        readers: Sequence[Readers], settings: Settings, source: str | None = None
    ) -> "FileReader":
        """With the settings of the source that received the file, or else of all the sources."""
        found = Instructions(delivered=source not in (None, IMPORT))
        for each in readers:
            found = replace(found, **each.instructions(settings, source))
        return FileReader(readers, found)

    def told(self, **said: Any) -> "FileReader":
        """With what the user said of one file, which outranks the settings."""
        given = {key: value for key, value in said.items() if value}
        return replace(self, instructions=replace(self.instructions, **given))

    def read_path(self, path: Path, now: datetime) -> tuple[bytes, Contents]:
        try:
            with path.open("rb") as file:
                body = file.read(limits.FILE_BYTES + 1)
        except OSError as error:
            return b"", self.refused(path.name, why_not_opened(path, error), now)
        return body, self.read(path.name, body, now)

    def read(self, name: str, body: bytes, now: datetime) -> Contents:
        try:
            members = unwrap(name, body, self.instructions.keys)
        except Unreadable as error:
            return self.refused(name, str(error), now)
        return self.read_members(name, members, now)

    def read_members(self, name: str, members: list[Member], now: datetime) -> Contents:
        """As `read`, once the envelopes are off."""
        try:
            return self._gather(name, members, now)
        except Unreadable as error:
            return self.refused(name, str(error), now)

    def refused(self, name: str, why: str, now: datetime) -> Contents:
        """A file of which only the name is known."""
        request_id, point, made_at = self._naming(name)
        state = DocumentState.UNREADABLE
        part = Part(name, UNKNOWN, state, why, point=point, request_id=request_id)
        return Contents(name, Batch(now, stated_at=_plausible_date(made_at, now)), [part])

    def _gather(self, name: str, members: list[Member], now: datetime) -> Contents:
        made_at = _plausible_date(self._naming(name).made_at, now)
        contents = Contents(name, Batch(now, stated_at=made_at))
        batches, room, size = [], contents.batch.room, 0
        files = deque(File(m.name, m.body, self.instructions, name, m.encrypted) for m in members)
        if len(files) > 1:
            _check_together(files)
        for member in members:
            batch = Batch(now, room=room, stage=Stage(self.instructions.stage))
            part = self._read_file(files.popleft(), member.flaw, batch)
            is_data = _DATA_NAME.search(part.name) or (member.flaw and part.name.endswith(".xlsx"))
            if part.format == UNKNOWN and len(members) > 1 and not is_data:
                contents.skipped.append(one_line(part.name, 80))
                continue
            size += part.size if part.json is not None else 0
            if size > limits.DOCUMENT_BYTES and contents.parts and part.json is not None:
                # So much JSON is not kept, and all of it at once would be too much to hold.
                part.json = {}
            contents.parts.append(part)
            # A member that is refused half way through gives no value at all.
            if not part.state.is_waiting:
                batches.append(batch)
                room = batch.room
        if not contents.parts:
            raise Unreadable("it holds no metering file")
        if batches:
            contents.batch = _merge([batch for batch in batches if not batch.is_empty] or batches)
            contents.last_values = [batch.last_value for batch in batches if batch.last_value]
        return contents

    def _read_file(self, file: File, flaw: str | None, batch: Batch) -> Part:
        request_id, point, made_at = self._naming(file.name, file.outer_name)
        part = Part(file.name, size=len(file.body), point=point, request_id=request_id)
        try:
            if flaw:
                raise Unreadable(flaw)
            found = self._recognise(file)
            part.format, part.json = found.name, file.json
            found.read(file, part, batch)
            _finish(part, batch)
        except Unreadable as error:
            why = _why_not_text(file) if isinstance(error, NotText) else str(error)
            part.state, part.detail = DocumentState.UNREADABLE, why
        batch.stated_at = _plausible_date(batch.stated_at or made_at, batch.now)
        return part

    def _recognise(self, file: File) -> Format:
        if not file.body.strip():
            raise Unreadable("it is empty")
        formats = (each for readers in self.readers for each in readers.formats)
        for each in sorted(formats, key=lambda each: each.is_last_resort):
            if each.recognises(file):
                return each
        if file.is_xml:
            # If it is broken, or a web page, that says more.
            check_xml(file.body)
        syntax = "XML, but " if file.is_xml else "JSON, but " if file.is_json else ""
        hint = "" if syntax else ". If it is a table, `collector inspect` shows how to import it"
        raise Unreadable(f"it is {syntax}{_NO_KNOWN_FORMAT}{hint}")

    def _naming(self, *names: str) -> Naming:
        """Each fact, from the first name that gives it."""
        said = [readers.naming(name) for name in names for readers in self.readers]
        return Naming._make(next(filter(None, facts), None) for facts in zip(*said, strict=True))


def why_not_opened(path: Path, error: OSError) -> str:
    if isinstance(error, IsADirectoryError):
        return f"it is a folder: name its files, as in {path}/*"
    return f"{error.strerror}: check its path and its owner"


def _check_together(files: Sequence[File]) -> None:
    """Members that each pass may be too much together, and counting is quicker than reading."""
    texts = []
    for file in files:
        with suppress(NotText):
            texts += [] if file.is_xml else [file]
    check_json_fields(*(file.text for file in texts if file.is_json))
    check_rows(*(file.text for file in texts if not file.is_json))


def _finish(part: Part, batch: Batch) -> None:
    if batch.last_value and batch.last_value.stops_early:
        batch.leave_out(batch.last_value, "it stops short of the period that it states")
        batch.last_value = None
    if october.place_readings(batch):
        part.note("a reading in October's repeated hour has no twin, and is read in summer time")
    if batch.rejected and batch.is_empty:
        raise Unreadable(f"every value is bad ({batch.rejected:,}), first {batch.reasons[0]}")
    if part.state is DocumentState.LOADED and batch.is_empty:
        part.state, part.detail = DocumentState.STORED, "it holds no value"
    if batch.blank_readings and not part.state.is_waiting:
        part.note(f"{batch.blank_readings:,} of its readings have no value, and are not stored")


def _why_not_text(file: File) -> str:
    if file.body.startswith(OLD_WORKBOOK):
        return NOT_XLSX
    if file.body.startswith((b"%PDF", b"\x89PNG", b"7z\xbc\xaf", b"PAR1")):
        return f"it is {_NO_KNOWN_FORMAT}"
    if not file.instructions.keys:
        return "it is encrypted, or of an unknown format: add the channel's key to `keys`"
    return (
        f"no key opens it ({len(file.instructions.keys)} tried), or its format is unknown. "
        "The key changes whenever the channel is edited: add the new one to `keys`"
    )


def _plausible_date(made: datetime | None, now: datetime) -> datetime | None:
    """A date in the future would outrank every correction until then."""
    return min(now, made).astimezone(UTC) if made and made.year >= 2000 else None


def _merge(batches: list[Batch]) -> Batch:
    """One batch for all the members. The member that was made last wins."""
    if len(batches) == 1:
        return batches[0]
    batches = sorted(batches, key=lambda batch: batch.stated_at or batch.now)
    merged = Batch(batches[0].now, stated_at=batches[-1].stated_at)
    for batch in batches:
        for curve in batch:
            into = merged.curve(*curve.series)
            for start, reading in curve.readings.items():
                into.add(start, *reading)
        merged.indexes += batch.indexes
        merged.tariff_parameters += batch.tariff_parameters
        merged.rejected += batch.rejected
        merged.overruled += batch.overruled
        merged.reasons += batch.reasons[:1]
    return merged
