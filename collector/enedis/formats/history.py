"""The "historique de mesures" CSV: a row that describes a curve, then its times and values."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise

from collector.enedis.formats import codes
from collector.enedis.formats.codes import skeleton
from collector.enedis.formats.curves import Rows, every
from collector.enedis.formats.settings import Stamp
from collector.enedis.formats.sheets import CUT_SHORT, PRM, TIME, VALUE, Sheet, columns, header_of
from collector.enedis.formats.times import Times
from collector.files.contents import Part
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.errors import Unreadable, quoted
from collector.model.time import DAY, Minute, to_text

_STEPS = (1, 5, 10, 15, 30, 60)


@dataclass
class _Block:
    rows: Rows
    step: int | None
    opening: set[Minute]
    """The midnight that opens its period, whichever way round the date is written."""
    closing: set[Minute]


def _read(file: File, _: Part, batch: Batch) -> None:
    sheet = Sheet(file)
    # A file that lies bare in an inbox can be seen half uploaded.
    may_grow = file.instructions.delivered and file.is_bare
    rows = iter(sheet)
    header = sheet.header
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
                sheet.reject(row, error, batch, any_good=bool(block.rows.times))
                continue
            block.rows.add(minute, value)
        if block.rows.times:
            # A number that is cut short is still a number, so only the period can tell.
            stops_early = max(block.rows.times) + DAY < min(block.closing, default=0)
            if may_grow and sheet.is_open_ended and stops_early and not header:
                raise Unreadable(CUT_SHORT)
            block.rows.load(batch, partial(_timing, block, file.instructions.stamp))


def _describe(sheet: Sheet, cells: dict[str, str]) -> _Block:
    def cell(label: str) -> str:
        return cells.get(skeleton(label), "").strip()

    point, kind = sheet.prm(cell("Identifiant PRM")), cell("Type de données")
    if kind and "courbe" not in kind.lower():
        raise Unreadable(f"it holds {quoted(kind)}: ask Enedis for the load curve")
    direction, quantity, unit = cell("Grandeur métier"), cell("Grandeur physique"), cell("Unité")
    try:
        product, divisor = codes.measure(direction, quantity, unit or None)
    except ValueError as error:
        raise Unreadable(f"{sheet.line}: {error}") from None
    step = re.fullmatch(r"(?:([0-9]{1,2})(?:[.,]0+)?)?", cell("Pas en minutes"))
    if not step or (step[1] and int(step[1]) not in _STEPS):
        raise Unreadable(f"{sheet.line}: {quoted(cell('Pas en minutes'))} is not a step in minutes")
    opening, closing = _either_way(cell("Date de début")), _either_way(cell("Date de fin"))
    return _Block(
        Rows(point, product, divisor), int(step[1]) if step[1] else None, opening, closing
    )


def _either_way(date: str) -> set[Minute]:
    found = set()
    for times in (Times(lambda: True), Times(lambda: False)):
        with suppress(ValueError):
            found.add(times.minute(date))
    return found


def _timing(block: _Block, stamp: Stamp | None, times: list[Minute]) -> Iterable[tuple[int, Stamp]]:
    ordered = sorted(dict.fromkeys(times))
    if ordered[0] in block.opening:
        stamp = "start"
    elif stamp is None:
        raise Unreadable(
            f"its first row, {to_text(ordered[0])}, does not open its period, so its times may "
            "mark the start or the end of a step. Say which with --stamp, or with `stamp` in the "
            "source's settings. Linky meters mark the end"
        )
    if block.step:
        return every(block.step, stamp)(times)
    step_of = dict(zip(ordered, _infer_steps(ordered, stamp), strict=True))
    return ((step_of[time], stamp) for time in times)


def _infer_steps(ordered: list[Minute], stamp: Stamp) -> list[int]:
    """Each row's step, which changes when the meter does.

    The distance to the next row is the step, unless rows are absent. So it is believed where it
    recurs or is the shortest, and any other row keeps the step of those before it. A longer one
    that lasts under a day between shorter ones is a run of holes.
    """
    gaps = [later - earlier for earlier, later in pairwise(ordered)]
    runs = [(gap, len(list(run))) for gap, run in groupby(gaps)]
    shortest = min(gaps, default=0)
    believed = [gap in _STEPS and (count > 1 or gap == shortest) for gap, count in runs]
    for index, (gap, count) in enumerate(runs[1:-1], 1):
        if gap * count < DAY and runs[index - 1][0] < gap > runs[index + 1][0]:
            believed[index] = False
    if not any(believed):
        raise Unreadable("its rows do not show their step: fill in the cell under Pas en minutes")
    step, steps = runs[believed.index(True)][0], []
    for (gap, count), sure in zip(runs, believed, strict=True):
        step = gap if sure else step
        steps += [step] * count
    return steps + steps[-1:] if stamp == "start" else steps[:1] + steps


FORMAT = Format("Enedis historique CSV", lambda file: PRM in header_of(file), _read)
