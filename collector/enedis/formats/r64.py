"""R64, R64A and R64B indexes, in JSON or CSV."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from collector.enedis.formats.codes import skeleton, text
from collector.enedis.formats.r6x import flow_of, listed, objects, value_of
from collector.enedis.formats.registers import StatedRegister, note_last_index
from collector.enedis.formats.sheets import LIKELIHOOD, PERIOD_END, TIME, VALUE, CsvFile, header_of
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.contents import Part
from collector.model.errors import quoted
from collector.parsing.scalars import to_prm
from collector.parsing.times import Times

_WHAT = ("Identifiant PRM", "Grandeur physique", "Grandeur métier", "Unité")
_TIME_CLASS = "Identifiant classe temporelle"
_WHICH = ("Grille", "Identifiant calendrier", _TIME_CLASS, "Cadran")


def _register(
    point: str, measure: list[str], calendar: str, time_class: str, code: str
) -> StatedRegister:
    """The register's own `code`, its "cadran", stands in for a time class that is not stated."""
    if calendar and not time_class and not code.upper().endswith("_T"):
        if not code:
            raise ValueError("it has a calendar, but no time class")
        time_class = code
    quantity, direction, unit = measure
    return StatedRegister(point, quantity, direction, calendar, time_class, unit)


def _is_json(file: File) -> bool:
    if flow := flow_of(file.json):
        return flow.startswith("R64")
    return any("valeur" in register for *_, register in _registers(file.json))


def _read_json(file: File, _: Part, batch: Batch) -> None:
    times = Times()
    for prm, measure, calendar, found in _registers(file.json):
        rows = listed(found, "valeur")
        try:
            what = [text(measure.get(k)) for k in ("grandeurPhysique", "grandeurMetier", "unite")]
            time_class, code = (text(found.get(k)) for k in ("idClasseTemporelle", "codeCadran"))
            register = _register(to_prm(prm), what, calendar, time_class, code)
        except ValueError as error:
            batch.reject(f"an index of {quoted(prm)}: {error}", max(1, len(rows)))
            continue
        for row in rows:
            try:
                value = value_of(row)
                read_at = times.moment(text(row.get("d")))
                register.add(batch, read_at, value, text(row.get("iv")))
            except ValueError as error:
                batch.reject(f"an index of {quoted(prm)}: {error}")


def _registers(document: object) -> Iterator[tuple[object, dict[str, Any], str, dict[str, Any]]]:
    """Each with its PRM, what it measures and its calendar, which a total lacks."""
    for entry in objects(document, "mesures"):
        prm = entry.get("idPrm")
        for measure in (m for c in objects(entry, "contexte") for m in objects(c, "grandeur")):
            for calendar in objects(measure, "calendrier"):
                name = text(calendar.get("libelleGrille")) or text(calendar.get("idCalendrier"))
                yield from ((prm, measure, name, d) for d in objects(calendar, "classeTemporelle"))
            yield from ((prm, measure, "", d) for d in objects(measure, "cadranTotalisateur"))


def _read_csv(file: File, _: Part, batch: Batch) -> None:
    sheet = CsvFile(file)
    width = sheet.require("an R64 of indexes", *_WHAT, _TIME_CLASS, "Horodate", "Valeur")
    labels = [sheet.optional(skeleton(label)) for label in _WHAT + _WHICH]
    time_at, value_at, iv_of = sheet.header[TIME], sheet.header[VALUE], sheet.optional(*LIKELIHOOD)

    @cache
    def register_of(*cells: str) -> StatedRegister:
        prm, *measure, grid, calendar, time_class, code = map(text, cells)
        return _register(sheet.prm(prm), measure, grid or calendar, time_class, code)

    for line in sheet.whole_rows():
        try:
            if len(line) < width:
                raise ValueError("it has too few cells")
            read_at = sheet.times.moment(line[time_at])
            register = register_of(*(label_of(line) for label_of in labels))
            value = sheet.number(line[value_at], whole=register.is_whole)
            register.add(batch, read_at, value, text(iv_of(line)))
            if value is not None and sheet.may_be_cut(line, value_at):
                note_last_index(batch, sheet.line_number, sheet.optional(PERIOD_END)(line))
        except ValueError as error:
            sheet.reject(line, error, batch, any_good=bool(batch.indexes))


JSON = Format("Enedis R64 JSON", _is_json, _read_json)
CSV = Format(
    "Enedis R64 CSV",
    lambda file: {TIME, VALUE, skeleton(_TIME_CLASS)} <= header_of(file).keys(),
    _read_csv,
)
