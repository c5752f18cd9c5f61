"""The load curve that a customer exports from Enedis's portal: titles, then starts and ends."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from collector.enedis.formats import codes
from collector.enedis.formats.codes import skeleton
from collector.enedis.formats.curves import Rows
from collector.enedis.formats.settings import Stamp
from collector.enedis.formats.sheets import (
    END,
    PERIOD_END,
    START,
    VALUE_IN,
    CsvFile,
    columns,
    header_of,
    period_end,
)
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.contents import Part
from collector.model.errors import Unreadable
from collector.model.time import DAY, HOUR, Minute
from collector.parsing.october import Repeated, place_second_pass

_UNITS = {f"{VALUE_IN}kw": "kW", f"{VALUE_IN}w": "W", "kw": "kW"}
"""By the heading of the values. Tools that download the curve write the last."""


@dataclass
class _Export:
    """One of the exports that a file holds. Its rows' times are their ends."""

    rows: Rows
    starts: list[Minute] = field(default_factory=list)
    steps: list[int] = field(default_factory=list)

    def load(self, batch: Batch) -> None:
        """Around a change of time one of the two columns is wrong: in the portal's files, Début."""
        stamp: Stamp = "end"
        if _misplaced(self.starts) < _misplaced(self.rows.times):
            self.rows.times, stamp = self.starts, "start"
        self.rows.require_one_curve()
        self.rows.load(batch, lambda _: ((step, stamp) for step in self.steps))


def is_export(file: File) -> bool:
    """Of a load curve or of anything else."""
    return any(label.startswith(VALUE_IN) for label in header_of(file)) and file.mentions("PRM")


def is_curve(file: File) -> bool:
    header = header_of(file).keys()
    return not (header.isdisjoint(_UNITS) or header.isdisjoint([START, END]))


def _read(file: File, _: Part, batch: Batch) -> None:
    sheet = CsvFile(file)
    sheet.require("the portal's load curve", "Début", "Fin")
    if sum(skeleton(cell) in _UNITS for cell in sheet.headings) > 1:
        raise Unreadable("it has two columns of values: import each curve on its own")
    exports = [_describe(file, sheet, sheet.titles)]
    # Rows that give no value. They are the titles of another export if its header follows.
    odd: list[tuple[list[str], int, ValueError]] = []

    def reject_odd_rows() -> None:
        if _prm_in(_labelled([row for row, *_ in odd])):
            raise Unreadable(f"line {odd[0][1]}: another export begins, and has no header")
        for row, line, error in odd:
            sheet.reject(row, error, batch, any_good=bool(exports[0].steps), line=line)
        odd.clear()

    for row in sheet.whole_rows():
        try:
            _read_row(sheet, row, exports[-1])
        except ValueError as error:
            if {START, END} <= (header := columns(row)).keys():
                sheet.header, titles = header, [row for row, *_ in odd]
                if _labelled(titles).keys() & {skeleton("Type de comptage"), PERIOD_END}:
                    exports.append(_describe(file, sheet, titles))
                    odd.clear()
            elif any(map(str.strip, row)):
                odd.append((row, sheet.line_number, error))
        else:
            if odd:
                reject_odd_rows()
    reject_odd_rows()
    for export in exports:
        export.load(batch)


def _read_row(sheet: CsvFile, row: list[str], export: _Export) -> None:
    header = sheet.header
    value_at = next(header[label] for label in _UNITS if label in header)
    start_cell, end_cell, cell = (
        row[at] if at < len(row) else "" for at in (header[START], header[END], value_at)
    )
    start, is_start_skipped = sheet.times.minute_even_if_skipped(start_cell)
    end, is_end_skipped = sheet.times.minute_even_if_skipped(end_cell)
    if any(map(str.strip, row[max(at for label, at in header.items() if label) + 1 :])):
        raise ValueError("it has too many cells")
    value = sheet.number(cell, whole=export.rows.divisor > 1)
    if is_end_skipped and value is None:
        return  # The portal lists the steps that March's night does not have.
    if is_end_skipped and end % HOUR:
        raise ValueError("it has a value, and ends in the hour that the clocks skip in spring")
    is_unsure = is_start_skipped or Repeated in (type(start), type(end))
    export.rows.add(end, value)
    export.starts.append(start)
    export.steps.append(((end - start) % HOUR or HOUR) if is_unsure else end - start)
    if sheet.may_be_cut(row, value_at):
        export.rows.open_line = sheet.line_number


def _describe(file: File, sheet: CsvFile, titles: list[list[str]]) -> _Export:
    if not (label := next((label for label in _UNITS if label in sheet.header), None)):
        raise Unreadable(f"{sheet.line}: this export is no load curve: take that part out")
    cells = _labelled(titles)
    prm, way = _prm_in(cells), cells.get(skeleton("Type de comptage"), "")
    quantity = cells.get(skeleton("Grandeur physique"), "")
    if label == "kw" and not prm:
        if not (named := re.search(r"(?<![0-9])[0-9]{14}(?![0-9])", file.name)):
            raise Unreadable("its name holds no PRM: import it as a table, with --time-column")
        prm, way, quantity = named[0], file.name, "PA"
    if not prm:
        raise Unreadable("above its table, no cell follows the label Point Référence Mesure (PRM)")
    try:
        measure = codes.measure(codes.direction_in(way), quantity, _UNITS[label])
        rows = Rows(sheet.prm(prm), *measure, codes.stage(cells.get(skeleton("Données"), "")))
    except ValueError as error:
        raise Unreadable(f"above its table, {error}") from None
    # The portal's last day is included.
    if last_day := period_end(cells.get(PERIOD_END, "")):
        rows.period_end = last_day + DAY - HOUR
    return _Export(rows)


def _labelled(titles: list[list[str]]) -> dict[str, str]:
    """Above the table, each label has its value in the next cell."""
    filled = ([cell for cell in row if cell.strip()] for row in titles)
    return {skeleton(label): value for row in filled for label, value in pairwise(row)}


def _prm_in(cells: dict[str, str]) -> str:
    return next((value for label, value in cells.items() if label.endswith("prm")), "")


def _misplaced(times: list[Minute]) -> int:
    placed = list(times)
    return len(place_second_pass(placed)) + len(placed) - len(set(placed))


FORMAT = Format("Enedis portal export", is_curve, _read)
