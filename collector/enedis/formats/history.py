"""The "historique de mesures" CSV: a row that describes a curve, then its times and values."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby, pairwise

from collector.enedis.formats import codes
from collector.enedis.formats.codes import skeleton
from collector.enedis.formats.settings import Stamp
from collector.enedis.formats.sheets import CUT_SHORT, PRM, TIME, VALUE, Sheet, columns
from collector.enedis.formats.times import UNKNOWN_PASS, Times, untangle
from collector.model.batch import Batch
from collector.model.errors import Unreadable, quoted
from collector.model.time import DAY, Minute, to_text
from collector.model.values import Product

_STEPS = (1, 5, 10, 15, 30, 60)


@dataclass
class _Block:
    point: str
    product: Product
    divisor: int
    step: int | None
    opening: set[Minute]
    """The midnight that opens its period, whichever way round the date is written."""
    closing: set[Minute]
    minutes: list[Minute] = field(default_factory=list)
    values: list[float | None] = field(default_factory=list)


def read(sheet: Sheet, batch: Batch, stamp: Stamp | None, *, may_grow: bool) -> None:
    """`stamp` serves where the file does not show what its times mark. Raises Unreadable.

    A file that `may_grow` lies bare in an inbox, where it can be seen half uploaded.
    """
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
        whole, width = block.divisor > 1, max(body.values()) + 1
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
                sheet.reject(row, error, batch, any_good=bool(block.minutes))
                continue
            block.minutes.append(minute)
            block.values.append(value)
        if block.minutes:
            # A number that is cut short is still a number, so only the period can tell.
            stops_early = max(block.minutes) + DAY < min(block.closing, default=0)
            if may_grow and sheet.is_open_ended and stops_early and not header:
                raise Unreadable(CUT_SHORT)
            _load(block, batch, stamp)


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
    return _Block(point, product, divisor, int(step[1]) if step[1] else None, opening, closing)


def _either_way(date: str) -> set[Minute]:
    found = set()
    for times in (Times(lambda: True), Times(lambda: False)):
        with suppress(ValueError):
            found.add(times.minute(date))
    return found


def _load(block: _Block, batch: Batch, stamp: Stamp | None) -> None:
    unknown = untangle(block.minutes)
    ordered = sorted(dict.fromkeys(block.minutes))
    if ordered[0] in block.opening:
        stamp = "start"
    elif stamp is None:
        raise Unreadable(
            f"its first row, {to_text(ordered[0])}, does not open its period, so its times may "
            "mark the start or the end of a step. Say which with --stamp, or with `stamp` in the "
            "source's settings. Linky meters mark the end"
        )
    steps = [block.step] if block.step else _infer_steps(ordered, stamp)
    curves = {step: batch.curve(block.point, block.product, step) for step in set(steps)}
    step_of = dict(zip(ordered, steps, strict=True)) if len(curves) > 1 else {}
    usual, divisor, back = steps[0], block.divisor, stamp == "end"
    for index, (minute, value) in enumerate(zip(block.minutes, block.values, strict=True)):
        step = step_of.get(minute, usual)
        if index in unknown:
            curves[step].reject(minute - step * back, UNKNOWN_PASS)
        else:
            curves[step].add(minute - step * back, value and value / divisor, None)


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
