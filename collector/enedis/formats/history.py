"""The "historique de mesures" CSV: a row that describes a curve, then its times and values."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from collector.enedis.formats import codes, stamps, steps
from collector.enedis.formats.codes import skeleton
from collector.enedis.formats.curves import Rows, every
from collector.enedis.formats.settings import Stamp
from collector.enedis.formats.sheets import CUT_SHORT, PRM, TIME, VALUE, CsvFile, columns, header_of
from collector.enedis.formats.times import Times
from collector.files.contents import Part
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.errors import Unreadable, quoted
from collector.model.time import DAY, Minute, to_text


@dataclass
class _Block:
    rows: Rows
    step: int | None
    opening: set[Minute]
    """The midnight that opens its period, whichever way round the date is written."""
    closing: set[Minute]
    flaw: str | None
    """Why its rows are rejected, while those of other curves are read."""


def _read(file: File, part: Part, batch: Batch) -> None:
    sheet = CsvFile(file)
    # A file that lies bare in an inbox can be seen half uploaded.
    may_grow = file.instructions.delivered and file.is_bare
    rows = iter(sheet)
    header = sheet.header
    blocks: list[_Block] = []
    minute_of, number_of = sheet.times.minute, sheet.number
    while header:
        filled = (row for row in rows if any(map(str.strip, row)))
        if (described := next(filled, None)) is None:
            raise Unreadable("it ends with its header: it may still be uploading")
        block = _describe(sheet, {k: described[i] for k, i in header.items() if i < len(described)})
        body = columns(next(filled, []))
        if TIME not in body or VALUE not in body:
            raise Unreadable(f"{sheet.line}: a load curve has the columns Horodate and Valeur")
        time_at, value_at, header = body[TIME], body[VALUE], {}
        whole, width = block.rows.divisor > 1, max(body.values()) + 1
        for row in rows:
            try:
                minute = minute_of(row[time_at] if time_at < len(row) else "")
                if len(row) > width and any(map(str.strip, row[width:])):
                    raise ValueError("it has too many cells")
                value = number_of(row[value_at], whole=whole) if value_at < len(row) else None
            except ValueError as error:
                if PRM in (found := columns(row)):
                    header = found
                    break
                sheet.reject(row, error, batch, any_good=bool(blocks or block.rows.times))
                continue
            block.rows.add(minute, value)
        if block.rows.times:
            # A number that is cut short is still a number, so only the period can tell.
            stops_early = max(block.rows.times) + DAY < min(block.closing, default=0)
            if may_grow and sheet.is_open_ended and stops_early and not header:
                raise Unreadable(CUT_SHORT)
            blocks.append(block)
    for block in sorted(blocks, key=lambda block: block.rows.reworked):
        if block.flaw:
            batch.reject(block.flaw, len(block.rows.times))
        else:
            block.rows.load(batch, partial(_timing, block, part, file.instructions.stamp))


def _describe(sheet: CsvFile, cells: dict[str, str]) -> _Block:
    def cell(label: str) -> str:
        return cells.get(skeleton(label), "").strip()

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
    opening, closing = _either_way(cell("Date de début")), _either_way(cell("Date de fin"))
    rows = Rows(point, product, divisor, reworked=codes.is_reworked(cell("Etape métier")))
    return _Block(rows, int(step[1]) if step[1] else None, opening, closing, flaw)


def _either_way(date: str) -> set[Minute]:
    found = set()
    for times in (Times(lambda: True), Times(lambda: False)):
        with suppress(ValueError):
            found.add(times.minute(date))
    return found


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
    minutes = {step: step * count for step, count in Counter(found).items()}
    long = sum(minutes.get(step, 0) for step in stamps.LINKY_STEPS)
    is_lasting = long >= min(DAY, sum(minutes.values()) - long)
    return [step for step in minutes if is_lasting or step not in stamps.LINKY_STEPS]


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
        "its step, so its times may mark the start or the end of a step. Say which with --stamp, "
        "or with `stamp` in the source's settings. Linky meters mark the end"
    )


FORMAT = Format("Enedis historique CSV", lambda file: PRM in header_of(file), _read)
