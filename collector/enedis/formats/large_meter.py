"""The portal's CSV for meters above 36 kVA: a date and a time apart, and one row that describes."""

from functools import partial

from collector.enedis.formats import codes
from collector.enedis.formats.codes import skeleton
from collector.enedis.formats.r63 import NaturedRows
from collector.enedis.formats.sheets import (
    DATE_APART,
    PERIOD_END,
    VALUE,
    CsvFile,
    header_of,
    period_end,
)
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.contents import Part
from collector.model.errors import Unreadable

_ROW = ("Date de la mesure", "Heure de la mesure", "Valeur", "Statut de la mesure")
_CURVE = ("PRM", "Grandeur métier", "Grandeur physique", "Unité", "Statut demandé")
_STEP = "Pas en minutes"


def _read(file: File, part: Part, batch: Batch) -> None:
    sheet = CsvFile(file)
    sheet.require("a large meter's load curve", *_ROW[:3], *_CURVE[:4], _STEP)
    row_cells, curve_cells = ([sheet.optional(skeleton(c)) for c in cs] for cs in (_ROW, _CURVE))
    step_of, end_of = sheet.optional(skeleton(_STEP)), sheet.optional(PERIOD_END)
    curves: dict[tuple[str, ...], NaturedRows] = {}
    curve, step = None, 0
    for row in sheet:
        date, clock, value, status = (cell(row).strip() for cell in row_cells)
        what = tuple(cell(row).strip() for cell in curve_cells)
        if skeleton(date) == DATE_APART:
            curve = None
            continue
        try:
            if any(what):
                new = NaturedRows(sheet.prm(what[0]), *what[1:])
                curve, step = curves.setdefault(what, new), codes.step(_STEP, step_of(row).strip())
                curve.period_end = period_end(end_of(row))
        except ValueError as error:
            raise Unreadable(f"{sheet.line}: {error}") from None
        try:
            # A workbook gives a date as a midnight.
            minute = sheet.times.minute(f"{date.removesuffix(' 00:00:00')} {clock}")
            if curve is None:
                raise Unreadable(f"{sheet.line}: no row above it names a PRM. Was the file sorted?")
            number = sheet.number(value, whole=curve.divisor > 1)
            curve.add_row(minute, number, f"PT{step}M", status, "")
            if sheet.may_be_cut(row, sheet.header[VALUE]):
                curve.open_line = sheet.line_number
        except ValueError as error:
            sheet.reject(row, error, batch, any_good=bool(curve and curve.times))
    for curve in curves.values():
        curve.require_one_curve()
        curve.load(batch, partial(curve.timing, "", part, file.instructions.stamp))


FORMAT = Format("Enedis export of a large meter", lambda file: DATE_APART in header_of(file), _read)
