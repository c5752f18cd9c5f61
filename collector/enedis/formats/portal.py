"""The load curve that a customer exports from Enedis's portal: titles, then starts and ends."""

from itertools import pairwise

from collector.enedis.formats import codes
from collector.enedis.formats.codes import skeleton
from collector.enedis.formats.curves import Rows
from collector.enedis.formats.october import Repeated
from collector.enedis.formats.sheets import VALUE_IN, CsvFile, header_of
from collector.files.contents import Part
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.errors import Unreadable
from collector.model.time import HOUR, Minute

_START, _END = skeleton("Début"), skeleton("Fin")


def is_export(file: File) -> bool:
    """Of a load curve or of anything else."""
    return any(label.startswith(VALUE_IN) for label in header_of(file)) and file.mentions("PRM")


def is_curve(file: File) -> bool:
    header = header_of(file)
    in_watts = not header.keys().isdisjoint([f"{VALUE_IN}kw", f"{VALUE_IN}w"])
    return in_watts and not header.keys().isdisjoint([_START, _END])


def _read(file: File, _: Part, batch: Batch) -> None:
    sheet, steps = CsvFile(file), []
    sheet.require("the portal's load curve", "Début", "Fin")
    value_label = next(label for label in sheet.header if label.startswith(VALUE_IN))
    rows = _describe(sheet, value_label.removeprefix(VALUE_IN))
    start_of, end_of, value_of = map(sheet.optional, (_START, _END, value_label))
    width = max(sheet.header[label] for label in sheet.header if label) + 1
    for line in sheet.whole_rows():
        try:
            start, end = sheet.times.minute(start_of(line)), sheet.times.minute(end_of(line))
            if any(map(str.strip, line[width:])):
                raise ValueError("it has too many cells")
            rows.add(start, sheet.number(value_of(line), whole=rows.divisor > 1))
            steps.append(_step(start, end))
        except ValueError as error:
            sheet.reject(line, error, batch, any_good=bool(steps))
    rows.load(batch, lambda _: ((step, "start") for step in steps))


def _describe(sheet: CsvFile, unit: str) -> Rows:
    """Above the table, each label has its value in the next cell."""
    filled = ([cell for cell in row if cell.strip()] for row in sheet.titles)
    cells = {skeleton(label): value for row in filled for label, value in pairwise(row)}
    if not (prm := next((value for label, value in cells.items() if label.endswith("prm")), "")):
        raise Unreadable("above its table, no cell follows the label Point Référence Mesure (PRM)")
    try:
        direction, _, _ = cells.get(skeleton("Type de comptage"), "").strip().partition(" ")
        quantity = cells.get(skeleton("Grandeur physique"), "")
        reworked = codes.is_reworked(cells.get(skeleton("Données"), ""))
        return Rows(sheet.prm(prm), *codes.measure(direction, quantity, unit), reworked=reworked)
    except ValueError as error:
        raise Unreadable(f"above its table, {error}") from None


def _step(start: Minute, end: Minute) -> int:
    if Repeated in (type(start), type(end)):
        # Either may yet move on by an hour.
        return (end - start) % HOUR or HOUR
    return end - start


FORMAT = Format("Enedis portal export", is_curve, _read)
