"""The "historique de mesures" CSV: a row that describes a curve or indexes, then their rows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from collector.enedis.formats import codes, stamps, steps
from collector.enedis.formats.codes import skeleton
from collector.enedis.formats.curves import Rows, every
from collector.enedis.formats.registers import StatedRegister, note_last_index
from collector.enedis.formats.settings import Stamp
from collector.enedis.formats.sheets import (
    PERIOD_END,
    PRM,
    TIME,
    VALUE,
    CsvFile,
    columns,
    either_way,
    header_of,
    period_end,
)
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.contents import Part
from collector.model.errors import Unreadable, quoted
from collector.model.time import Minute, to_text

_INDEX = re.compile(r"EA([SI]) ?(T|[FD][0-9]{1,2})")
"""A heading: active energy, soutirée or injectée, in total or in a supplier's or Enedis's class."""
_LASTING = 4
"""Rows of one step that are too many to be holes among shorter steps."""


@dataclass
class _Block:
    rows: Rows
    step: int | None
    opening: set[Minute]
    """The midnight that opens its period, whichever way round the date is written."""
    flaw: str | None
    """Why its rows are rejected, while those of other curves are read."""


class _Sections:
    """A file may hold several historiques, each under its own header."""

    def __init__(self, sheet: CsvFile) -> None:
        self._sheet, self.header = sheet, sheet.header
        self._rows = (row for row in sheet if any(map(str.strip, row)))

    def begin(self) -> dict[str, str]:
        """The cells that describe the next one."""
        if (described := next(self._rows, None)) is None:
            raise Unreadable("it ends with its header: it may still be uploading")
        cells = {k: described[i].strip() for k, i in self.header.items() if i < len(described)}
        self.header = {}
        return cells

    def headings(self) -> list[str]:
        return next(self._rows, [])

    def rows(self) -> Iterator[list[str]]:
        for row in self._rows:
            if not row[0][:1].isdecimal():
                if PRM in (found := columns(row)):
                    self.header = found
                    return
                if TIME in found:
                    raise Unreadable(
                        f"{self._sheet.line}: another export begins, and lacks the header that "
                        "names its PRM: import each on its own"
                    )
            yield row


def _read(file: File, part: Part, batch: Batch) -> None:
    sheet = CsvFile(file)
    sections, blocks = _Sections(sheet), []
    while sections.header:
        cells = sections.begin()
        if cells.get(skeleton("Type de données"), "").lower() == "index":
            _read_indexes(sheet, cells, sections.headings(), sections.rows(), batch)
        else:
            blocks.append(_describe(sheet, cells))
            body = columns(sections.headings())
            _read_curve(sheet, blocks[-1].rows, body, sections.rows(), batch)
    for block in blocks:
        if block.flaw and block.rows.times:
            batch.reject(block.flaw, len(block.rows.times))
        else:
            block.rows.require_one_curve()
            block.rows.load(batch, partial(_timing, block, part, file.instructions.stamp))


def _read_curve(
    sheet: CsvFile, curve: Rows, body: dict[str, int], rows: Iterable[list[str]], batch: Batch
) -> None:
    if TIME not in body or VALUE not in body:
        raise Unreadable(f"{sheet.line}: a load curve has the columns Horodate and Valeur")
    time_at, value_at = body[TIME], body[VALUE]
    whole, width = curve.divisor > 1, max(body.values()) + 1
    minute_of, number_of = sheet.times.minute, sheet.number
    for row in rows:
        try:
            minute = minute_of(row[time_at] if time_at < len(row) else "")
            if len(row) > width and any(map(str.strip, row[width:])):
                raise ValueError("it has too many cells")
            value = number_of(row[value_at], whole=whole) if value_at < len(row) else None
        except ValueError as error:
            sheet.reject(row, error, batch, any_good=bool(curve.times))
            continue
        curve.add(minute, value)
        if sheet.is_open_ended and sheet.may_be_cut(row, value_at):
            curve.open_line = sheet.line_number


def _read_indexes(
    sheet: CsvFile,
    cells: dict[str, str],
    headings: list[str],
    rows: Iterable[list[str]],
    batch: Batch,
) -> None:
    registers = {}
    try:
        prm, unit = sheet.prm(cells.get(PRM, "")), cells.get(skeleton("Unité")) or "Wh"
        for place, heading in enumerate(headings):
            if found := _INDEX.fullmatch(heading.strip().upper()):
                way, code = "CONS" if found[1] == "S" else "PROD", found[2].removesuffix("T")
                registers[place] = StatedRegister(prm, "EA", way, code[:1], code, unit)
        if not registers or TIME not in columns(headings):
            raise ValueError("indexes have the column Horodate, and others such as EAS T")
    except ValueError as error:
        raise Unreadable(f"{sheet.line}: {error}") from None
    time_at, is_legend = columns(headings)[TIME], False
    for row in rows:
        # A table of the calendars' names follows the readings.
        if is_legend := is_legend or skeleton("Période") in columns(row):
            continue
        try:
            read_at = sheet.times.moment("".join(row[time_at : time_at + 1]))
            for place, register in registers.items():
                cell = "".join(row[place : place + 1])
                if (value := sheet.number(cell, whole=register.is_whole)) is not None:
                    register.add(batch, read_at, value)
                    if sheet.may_be_cut(row, place):
                        note_last_index(batch, sheet.line_number, cells.get(PERIOD_END, ""))
        except ValueError as error:
            sheet.reject(row, error, batch, any_good=bool(batch.indexes))


def _describe(sheet: CsvFile, cells: dict[str, str]) -> _Block:
    def cell(label: str) -> str:
        return cells.get(skeleton(label), "")

    point, flaw, kind = "", None, cell("Type de données")
    try:
        point = sheet.prm(cell("Identifiant PRM"))
    except ValueError as error:
        flaw = f"{sheet.line}: {error}"
    if kind and "courbe" not in kind.lower():
        raise Unreadable(f"{sheet.line}: {quoted(kind)} is no load curve: take that part out")
    direction, quantity, unit = cell("Grandeur métier"), cell("Grandeur physique"), cell("Unité")
    try:
        product, divisor = codes.measure(direction, quantity, unit or None)
    except ValueError as error:
        raise Unreadable(f"{sheet.line}: {error}") from None
    step = re.fullmatch(r"(?:([0-9]{1,2})(?:[.,]0+)?)?", cell("Pas en minutes"))
    if not step or (step[1] and int(step[1]) not in steps.STEPS):
        raise Unreadable(f"{sheet.line}: {quoted(cell('Pas en minutes'))} is not a step in minutes")
    rows = Rows(point, product, divisor, codes.stage(cell("Etape métier")))
    rows.period_end = period_end(cell("Date de fin"))
    return _Block(rows, int(step[1]) if step[1] else None, either_way(cell("Date de début")), flaw)


def _timing(
    block: _Block, part: Part, told: Stamp | None, times: list[Minute]
) -> Iterable[tuple[int, Stamp]]:
    ordered = sorted(dict.fromkeys(times))
    if not (found := [block.step] * len(ordered) if block.step else steps.infer(ordered, "start")):
        raise Unreadable("its rows do not show their step: fill in the cell under Pas en minutes")
    shown = {step: stamps.decide(part, told, stamps.of_step(step)) for step in _real_steps(found)}
    if len(kinds := set(filter(None, shown.values()))) > 1:
        return _with_two_meters(dict(zip(ordered, found, strict=True)), shown, times)
    stamp = kinds.pop() if kinds else _without_a_sign(block, ordered[0], part, told)
    if len(set(found)) == 1:
        return every(found[0], stamp)(times)
    step_of = dict(zip(ordered, steps.infer(ordered, stamp), strict=True))
    return ((step_of[time], stamp) for time in times)


def _real_steps(found: list[int]) -> list[int]:
    """The steps that tell the kind of meter. A few long ones among short ones may be holes."""
    counts = Counter(found)
    is_all_long = counts.keys() <= set(stamps.LINKY_STEPS)
    return [
        step
        for step, count in counts.items()
        if is_all_long or count >= _LASTING or step not in stamps.LINKY_STEPS
    ]


def _with_two_meters(
    step_of: dict[Minute, int], shown: dict[int, Stamp | None], times: list[Minute]
) -> Iterable[tuple[int, Stamp]]:
    """Where one kind of meter replaced the other, a 10-minute row is read like those before it."""
    stamp = next(filter(None, shown.values()))
    stamp_of = {time: (stamp := shown[step] or stamp) for time, step in step_of.items()}
    return ((step_of[time], stamp_of[time]) for time in times)


def _without_a_sign(block: _Block, first: Minute, part: Part, told: Stamp | None) -> Stamp:
    opens = stamps.Sign("start", "a first row at the midnight that opens its period")
    if stamp := stamps.decide(part, told, opens if first in block.opening else None) or told:
        return stamp
    raise Unreadable(
        f"its first row, {to_text(first)}, does not open its period, and both kinds of meter have "
        f"its step. {stamps.ASK}"
    )


FORMAT = Format("Enedis historique CSV", lambda file: PRM in header_of(file), _read)
