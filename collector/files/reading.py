"""Recognise a file by its content, and read it with the provider's format that fits."""

import re
from collections import deque
from datetime import UTC, datetime
from functools import cache

from collector import registry
from collector.model.contents import UNKNOWN, Contents, DocumentState, Part
from collector.files.envelopes import Member, unwrap
from collector.files.formats import File, Format
from collector.files.instructions import Instructions
from collector.files.readers import Naming
from collector.model import limits
from collector.model.batch import Batch
from collector.model.errors import Unreadable, one_line
from collector.parsing.json import check_json_fields
from collector.parsing.tables import check_rows
from collector.parsing.text import is_text
from collector.parsing.workbooks import NOT_XLSX, OLD_WORKBOOK
from collector.parsing.xml import check_xml

_DATA_NAME = re.compile(r"(?i)\.(zip|gz|csv|xml|json)$")
_NO_KNOWN_FORMAT = "none of the formats that collector reads, which docs/importing.md lists"


def read(name: str, body: bytes, instructions: Instructions, now: datetime) -> Contents:
    """Never raises for bad input: what cannot be read becomes an unreadable part."""
    try:
        members = unwrap(name, body, instructions.keys)
    except Unreadable as error:
        return refused(name, str(error), now)
    return read_members(name, members, instructions, now)


def read_members(
    name: str, members: list[Member], instructions: Instructions, now: datetime
) -> Contents:
    """As `read`, once the envelopes are off."""
    try:
        return _gather(name, members, instructions, now)
    except Unreadable as error:
        return refused(name, str(error), now)


def refused(name: str, why: str, now: datetime) -> Contents:
    """A file of which only the name is known."""
    request_id, point, made_at = _naming(name)
    part = Part(name, UNKNOWN, DocumentState.UNREADABLE, why, point=point, request_id=request_id)
    return Contents(name, Batch(now, stated_at=_plausible_date(made_at, now)), [part])


def _gather(
    name: str, members: list[Member], instructions: Instructions, now: datetime
) -> Contents:
    contents = Contents(name, Batch(now, stated_at=_plausible_date(_naming(name).made_at, now)))
    batches, room, size = [], contents.batch.room, 0
    files = deque(File(m.name, m.body, instructions, name, m.encrypted, m.is_bare) for m in members)
    if len(files) > 1:
        # Members that each pass may be too much together, and counting is quicker than reading.
        check_json_fields(*(file.body for file in files if file.is_json))
        check_rows(*(file.body for file in files if not (file.is_json or file.is_xml)))
    for member in members:
        part = _read_file(files.popleft(), member.flaw, batch := Batch(now, room=room))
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
    return contents


def _read_file(file: File, flaw: str | None, batch: Batch) -> Part:
    request_id, point, made_at = _naming(file.name, file.outer_name)
    part = Part(file.name, size=len(file.body), point=point, request_id=request_id)
    try:
        if flaw:
            raise Unreadable(flaw)
        found = _recognise(file)
        part.format, part.json = found.name, file.json
        found.read(file, part, batch)
        if batch.rejected and batch.is_empty:
            raise Unreadable(f"every value is bad ({batch.rejected:,}), first {batch.reasons[0]}")
    except Unreadable as error:
        part.state, part.detail = DocumentState.UNREADABLE, str(error)
    if part.state is DocumentState.LOADED and batch.is_empty:
        part.state, part.detail = DocumentState.STORED, "it holds no value"
    if batch.blank_readings and not part.state.is_waiting:
        part.note(f"{batch.blank_readings:,} of its readings have no value, and are not stored")
    batch.stated_at = _plausible_date(batch.stated_at or made_at, batch.now)
    return part


def _recognise(file: File) -> Format:
    if not is_text(file.body):
        raise Unreadable(_why_not_text(file))
    if found := next((each for each in _formats() if each.recognises(file)), None):
        return found
    if file.is_xml:
        # If it is broken, or a web page, that says more.
        check_xml(file.body)
    syntax = "XML, but " if file.is_xml else "JSON, but " if file.is_json else ""
    raise Unreadable(f"it is {syntax}{_NO_KNOWN_FORMAT}" if file.body.strip() else "it is empty")


@cache
def _formats() -> list[Format]:
    every = (each for readers in registry.readers() for each in readers.formats)
    return sorted(every, key=lambda each: each.is_last_resort)


def _naming(*names: str) -> Naming:
    """Each fact, from the first name that gives it."""
    said = [readers.naming(name) for name in names for readers in registry.readers()]
    return Naming._make(next(filter(None, facts), None) for facts in zip(*said, strict=True))


def _why_not_text(file: File) -> str:
    if file.body.startswith(OLD_WORKBOOK):
        return NOT_XLSX
    if file.body.startswith((b"%PDF", b"\x89PNG", b"7z\xbc\xaf")):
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
    """One batch for all the members. A reworked curve wins, and then the member made last."""
    if len(batches) == 1:
        return batches[0]
    batches = sorted(batches, key=lambda batch: batch.stated_at or batch.now)
    merged = Batch(batches[0].now, stated_at=batches[-1].stated_at)
    for reworked in (False, True):
        for curve in (curve for batch in batches for curve in batch):
            is_reworked = curve.readings.keys() - curve.raw_steps if curve.reworked else set()
            if starts := [s for s in curve.readings if (s in is_reworked) == reworked]:
                into = merged.curve(*curve.series, reworked=reworked)
                for start in starts:
                    into.add(start, *curve.readings[start])
    for batch in batches:
        merged.indexes += batch.indexes
        merged.tariff_parameters += batch.tariff_parameters
        merged.rejected += batch.rejected
        merged.reasons += batch.reasons[:1]
    return merged
