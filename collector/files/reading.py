"""Recognise a file by its content, and read it: RTE's saved replies, and Enedis's deliveries."""

import re
from datetime import UTC, datetime

from collector.enedis.formats import history, ifj, r4x, r63
from collector.enedis.formats.settings import Stamp
from collector.enedis.formats.sheets import open_sheet
from collector.enedis.formats.times import made_at
from collector.files.contents import Contents, DocumentState, Format, Part
from collector.files.envelopes import Member, unwrap
from collector.files.instructions import Instructions
from collector.model.batch import Batch
from collector.model.calls import Refusal
from collector.model.errors import Unreadable, one_line
from collector.parsing.json import check_json_fields, parse_json
from collector.parsing.tables import check_rows
from collector.parsing.text import is_text
from collector.rte.rest import reply as rest
from collector.rte.soap import reply as soap

_DATA_NAME = re.compile(r"(?i)\.(zip|gz|csv|xml|json)$")
_XML, _JSON = b"<", (b"{", b"[")
_UNKNOWN = "it is none of: an RTE reply, IFJ, R63, R4x, or a historique CSV"
_ASK_IN_MEANS = (
    'RTE does not say which way a REST reply\'s "_in" points: add --in-means injected, '
    "or --in-means withdrawn"
)


def read(name: str, body: bytes, instructions: Instructions, now: datetime) -> Contents:
    """Whatever the bytes, this returns. What cannot be read is an unreadable part."""
    try:
        return _read_members(name, unwrap(name, body, instructions.keys), instructions, now)
    except Unreadable as error:
        return refused(name, str(error), now)


def _read_members(
    name: str, members: list[Member], instructions: Instructions, now: datetime
) -> Contents:
    contents = Contents(name, Batch(now, stated_at=_credible(made_at(name), now)))
    batches, room = [], contents.batch.room
    if len(members) > 1:
        # Members that each pass may be too much together, and counting is quicker than reading.
        check_json_fields(*(m.body for m in members if _opening(m.body) in _JSON))
        check_rows(*(m.body for m in members if _opening(m.body) not in (*_JSON, _XML)))
    for member in members:
        part, batch = _read_member(name, member, instructions, Batch(now, room=room))
        if part.format is Format.UNKNOWN and len(members) > 1 and not _DATA_NAME.search(part.name):
            contents.skipped.append(one_line(part.name, 80))
            continue
        contents.parts.append(part)
        if batch is not None:
            batches.append(batch)
            room = batch.room
    if not contents.parts:
        raise Unreadable("its zip holds no metering file")
    if batches:
        contents.batch = _merge(batches)
    return contents


def refused(name: str, why: str, now: datetime) -> Contents:
    """A file of which only the name is known."""
    request_id, point = ifj.identify(name)
    part = Part(name, state=DocumentState.UNREADABLE, detail=why)
    part.request_id, part.point = request_id, point
    return Contents(name, Batch(now, stated_at=_credible(made_at(name), now)), [part])


def _read_member(
    outer: str, member: Member, instructions: Instructions, batch: Batch
) -> tuple[Part, Batch | None]:
    """A member that is refused half way through gives no value at all."""
    names = f"{member.name} {outer}"
    part = Part(member.name, size=len(member.body))
    part.request_id, part.point = ifj.identify(names)
    try:
        if member.flaw:
            raise Unreadable(member.flaw)
        body = member.body
        if not is_text(body):
            raise Unreadable(_why_sealed(body, instructions))
        opening = _opening(body)
        if opening == _XML:
            _read_xml(body, part, batch)
        elif opening in _JSON:
            batch = _read_json(body, names, member.encrypted, part, instructions, batch)
        else:
            may_grow = instructions.delivered and member.is_bare
            _read_csv(body, part, instructions.stamp, batch, may_grow=may_grow)
        if batch.rejected and not len(batch):
            raise Unreadable(f"every value is bad ({batch.rejected:,}), first {batch.reasons[0]}")
    except Unreadable as error:
        part.state, part.detail = DocumentState.UNREADABLE, str(error)
    if part.state.is_waiting:
        return part, None
    if part.state is DocumentState.LOADED and not len(batch):
        part.state, part.detail = DocumentState.STORED, "it holds no value"
    made = batch.stated_at or made_at(member.name) or made_at(outer)
    batch.stated_at = _credible(made, batch.now)
    return part, batch


def _opening(body: bytes) -> bytes:
    """The first character that is not blank, in UTF-8 or UTF-16."""
    return body[:4096].lstrip(b" \t\r\n\f\v\0\xef\xbb\xbf\xff\xfe")[:1]


def _why_sealed(body: bytes, instructions: Instructions) -> str:
    if body.startswith((b"%PDF", b"\x89PNG", b"\xd0\xcf\x11\xe0", b"7z\xbc\xaf")):
        return _UNKNOWN
    if not instructions.keys:
        return "it is encrypted, or of an unknown format: add the channel's key to `keys`"
    return (
        f"no key opens it ({len(instructions.keys)} tried), or its format is unknown. "
        "Enedis changes the key whenever the channel is edited: add the new one to `keys`"
    )


def _read_xml(body: bytes, part: Part, batch: Batch) -> None:
    if r4x.is_r4x(body):
        part.format = Format.R4X
        r4x.read(body, batch)
        return
    try:
        soap.read(body, batch)
    except Refusal as fault:
        raise Unreadable(f"it is a SOAP fault, which holds no values: {fault}") from None
    part.format = Format.SOAP


def _read_csv(
    body: bytes, part: Part, stamp: Stamp | None, batch: Batch, *, may_grow: bool
) -> None:
    if (sheet := open_sheet(body)) is None:
        raise Unreadable(_UNKNOWN if body.strip() else "it is empty")
    if r63.is_csv(sheet):
        part.format = Format.R63_CSV
        r63.read_csv(sheet, batch, stamp)
    else:
        part.format = Format.HISTORY
        history.read(sheet, batch, stamp, may_grow=may_grow)


def _read_json(
    body: bytes, names: str, encrypted: bool, part: Part, instructions: Instructions, batch: Batch
) -> Batch:
    document = parse_json(body)
    if rest.is_reply(document):
        part.format = Format.REST
        if instructions.in_means is None:
            raise Unreadable(_ASK_IN_MEANS)
        rest.read(document, batch, instructions.in_means)
        return batch
    part.json = document
    if r63.is_json(document):
        part.format = Format.R63_JSON
        r63.read_json(document, batch, instructions.stamp)
        return batch
    mapped = _map(part, instructions, batch)
    if ifj.is_ifj(names, body) or (mapped is not None and len(mapped)):
        part.format = Format.IFJ
        return batch if mapped is None else mapped
    measures = isinstance(document, dict) and "mesures" in document
    if not (instructions.delivered or encrypted or measures or "enedis" in names.lower()):
        raise Unreadable(f"it is JSON, but {_UNKNOWN.removeprefix('it is ')}")
    part.format, part.state, part.detail = Format.OTHER_JSON, DocumentState.STORED, None
    part.failed = False
    return batch


def _map(part: Part, instructions: Instructions, empty: Batch) -> Batch | None:
    """What the first mapping that fits gives."""
    why = ifj.NO_MAPPING
    for mapping in instructions.mappings:
        batch = Batch(empty.now, room=empty.room)
        try:
            ifj.read(part, mapping, batch)
        except ValueError as error:
            why = f"the mapping does not fit: {error}. Compare it with `collector inspect`"
        else:
            return batch
    if part.point in instructions.curveless:
        part.state = DocumentState.STORED
    else:
        part.state, part.detail = DocumentState.UNMAPPED, why
    return None


def _credible(made: datetime | None, now: datetime) -> datetime | None:
    """A date in the future would outrank every correction until then."""
    return min(now, made).astimezone(UTC) if made and made.year >= 2000 else None


def _merge(batches: list[Batch]) -> Batch:
    """One file is one statement. Where its members differ, the one made last wins."""
    merged, *others = sorted(batches, key=lambda batch: batch.stated_at or batch.now)
    for other in others:
        merged.room += len(other)
        for curve in other:
            into = merged.curve(*curve.series)
            for start, reading in curve.readings.items():
                into.add(start, *reading)
        merged.rejected += other.rejected
        merged.reasons += other.reasons[:1]
        merged.stated_at = other.stated_at
    return merged
