"""`meters_file`: a source's meters in a spreadsheet, with a row for each holder."""

import re
from collections import defaultdict
from pathlib import Path

from pydantic import ValidationError

from collector.config import sheet_cells
from collector.config.sheet import Row, Sheet
from collector.enedis.meters import DataKind, Holder, Meter

_COLUMNS = {
    "prm": ("point", "pdl"),
    "holder": ("titulaire",),
    "surname": ("nom de famille",),
    "first_name": ("prénom",),
    "consumption": ("consommation", "soutirage"),
    "production": ("injection",),
    "data": ("données",),
}
# Consent is a legal declaration, so an empty cell is neither yes nor no.
_REQUIRED = ("prm", "consumption", "production")
_DATA: dict[str, DataKind] = {
    "loadcurve": "load_curve",
    "cdc": "load_curve",
    "index": "index",
    "indexes": "index",
    "idx": "index",
    "tariff": "tariff",
    "ptd": "tariff",
}


def merge(path: Path, listed: tuple[Meter, ...]) -> tuple[Meter, ...]:
    """The meters that the settings list, then those of the file. Raises UsageError."""
    sheet = Sheet(path, _COLUMNS, _REQUIRED)
    rows_of = defaultdict(list)
    for row in sheet.rows:
        row.require(*_REQUIRED, *([] if row.cells.get("surname") else ["holder"]))
        rows_of[row.read("prm", _read_prm)].append(row)
    in_settings, added = {meter.prm: meter for meter in listed}, []
    for prm, rows in rows_of.items():
        holders = [_read_holder(row) for row in rows]
        data = [row.read("data", _read_data) for row in rows]
        if prm is None or any(row.wrong for row in rows):
            continue
        if not (meter := _combine(prm, rows, holders, data)):
            continue
        if prm not in in_settings:
            added.append(meter)
        elif _meaning(meter) != _meaning(in_settings[prm]):
            rows[0].refuse("prm", f"the settings file says otherwise of {prm}: keep one of the two")
    sheet.check()
    return (*listed, *added)


def _combine(
    prm: str, rows: list[Row], holders: list[Holder | None], data: list[tuple[DataKind, ...] | None]
) -> Meter | None:
    """One meter from its rows. None once the mistake is noted."""
    by_name: dict[str, tuple[Holder, Row]] = {}
    stated = next(((kinds, row) for kinds, row in zip(data, rows, strict=True) if kinds), None)
    for row, holder, kinds in zip(rows, holders, data, strict=True):
        if holder is None:
            return None
        first, first_row = by_name.setdefault(holder.full_name.casefold(), (holder, row))
        if (holder.consumption, holder.production) != (first.consumption, first.production):
            row.refuse(
                "holder", f"line {first_row.line} gives this holder of {prm} another consent"
            )
        if stated and kinds and kinds != stated[0]:
            row.refuse("data", f"line {stated[1].line} asks for other data of {prm}")
    if any(row.wrong for row in rows):
        return None
    table = {"prm": prm, "holders": [holder for holder, _ in by_name.values()]}
    try:
        return Meter.model_validate(table | ({"data": stated[0]} if stated else {}))
    except ValidationError as error:
        rows[-1].refuse("prm", f"the meter {prm} {_reason(error)}")
        return None


def _read_holder(row: Row) -> Holder | None:
    name, surname, first_name = (
        row.read(column, lambda text: " ".join(text.split()))
        for column in ("holder", "surname", "first_name")
    )
    consents = {way: row.read(way, sheet_cells.boolean) for way in ("consumption", "production")}
    if not (name or surname) or None in consents.values():
        return None
    person = {"surname": surname} | ({"first_name": first_name} if first_name else {})
    identity = ({"name": name} if name else {}) | ({"person": person} if surname else {})
    try:
        return Holder.model_validate(identity | consents)
    except ValidationError as error:
        row.refuse("holder", f"it {_reason(error)}")
        return None


def _read_prm(text: str) -> str:
    if not re.fullmatch(r"[0-9]{14}", prm := sheet_cells.code(text)):
        raise ValueError("is not the 14 digits of a PRM")
    return prm


def _read_data(text: str) -> tuple[DataKind, ...]:
    words = re.findall(r"load[ _-]?curve|\w+", text.lower())
    kinds = {_DATA.get(sheet_cells.simplified(word)) for word in words}
    if not kinds or None in kinds:
        raise ValueError("must be among load_curve, index and tariff, with spaces between them")
    return tuple(kind for kind in dict.fromkeys(_DATA.values()) if kind in kinds)


def _meaning(meter: Meter) -> object:
    return set(meter.holders), set(meter.data), set(meter.asked)


def _reason(error: ValidationError) -> str:
    return str(error.errors()[0]["ctx"]["error"])
