"""R63 load curves, in JSON or CSV. Times are those of Paris, and each row states its step."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any

from collector.enedis.formats import codes, stamps
from collector.enedis.formats.codes import skeleton, text
from collector.enedis.formats.curves import Rows
from collector.enedis.formats.r6x import flow_of, listed, objects, value_of
from collector.enedis.formats.settings import Stamp
from collector.enedis.formats.sheets import (
    LIKELIHOOD,
    PERIOD_END,
    STAGE,
    TIME,
    VALUE,
    CsvFile,
    header_of,
    period_end,
)
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.contents import Part
from collector.model.errors import Unreadable, quoted
from collector.model.time import Minute
from collector.model.values import Stage
from collector.parsing.scalars import iso_minutes, to_prm
from collector.parsing.times import Times

_CURVE = ("Identifiant PRM", "Grandeur métier", "Grandeur physique", "Unité")
_ROW = ("Horodate", "Valeur", "Pas", "Nature")
_step = lru_cache(maxsize=64)(iso_minutes)


class NaturedRows(Rows):
    """Rows that each state their step and their nature."""

    def __init__(self, point: str, direction: str, quantity: str, unit: str, stage: str) -> None:
        product, divisor = codes.measure(direction, quantity, unit)
        super().__init__(point, product, divisor, codes.stage(stage))
        self._kinds: list[tuple[int, str]] = []

    def add_row(self, time: Minute, value: float | None, step: str, nature: str, iv: str) -> None:
        """Raises ValueError."""
        self._kinds.append((_step(step), nature.strip().upper()))
        self.add(time, value, codes.quality(nature, iv))

    def timing(
        self, flow: str, part: Part, told: Stamp | None, _: list[Minute]
    ) -> Iterator[tuple[int, Stamp]]:
        kinds = dict.fromkeys(self._kinds)
        natures = {nature for _, nature in kinds}
        # A curve holds both B and R only where its meter was changed.
        is_linky = "B" in natures and "R" not in natures
        shown = {
            (step, nature): stamps.decide(
                part,
                told,
                stamps.of_flow(flow),
                stamps.of_nature("B" if is_linky else nature),
                stamps.Sign("start", "the stage BEST") if self.stage is Stage.VALIDATED else None,
                stamps.of_step(step),
            )
            for step, nature in kinds
        }
        if not (otherwise := next(filter(None, shown.values()), told)):
            raise Unreadable(
                f"both kinds of meter have its step, and no row has a nature. {stamps.ASK}"
            )
        return ((kind[0], shown[kind] or otherwise) for kind in self._kinds)


def _load(curves: Iterable[NaturedRows], flow: str, file: File, part: Part, batch: Batch) -> None:
    for curve in curves:
        curve.load(batch, partial(curve.timing, flow, part, file.instructions.stamp))


def _is_json(file: File) -> bool:
    """Other flows, such as daily energies, have the same shape but no step on each point."""
    if flow := flow_of(file.json):
        return flow.startswith("R63") and "mesures" in file.json
    return any("p" in p for _, curve in _curves(file.json) for p in objects(curve, "points"))


def _read_json(file: File, part: Part, batch: Batch) -> None:
    times, curves = Times(), []
    for entry, found in _curves(file.json):
        points = listed(found, "points")
        try:
            what = [found.get(key) for key in ("grandeurMetier", "grandeurPhysique", "unite")]
            curve = NaturedRows(
                to_prm(entry.get("idPrm")), *map(text, [*what, entry.get("etapeMetier")])
            )
        except ValueError as error:
            batch.reject(f"a curve of {quoted(entry.get('idPrm'))}: {error}", max(1, len(points)))
            continue
        curves.append(curve)
        for point in points:
            try:
                value = value_of(point)
                step, nature, iv = (text(point.get(key)) for key in ("p", "n", "iv"))
                curve.add_row(times.minute(text(point.get("d"))), value, step, nature, iv)
            except ValueError as error:
                batch.reject(f"{curve.point}: {error}")
    _load(curves, flow_of(file.json), file, part, batch)


def _curves(document: object) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    for entry in objects(document, "mesures"):
        for curve in objects(entry, "grandeur"):
            yield entry, curve


def _read_csv(file: File, part: Part, batch: Batch) -> None:
    sheet = CsvFile(file)
    width = sheet.require("an R63 load curve", *_CURVE, *_ROW)
    curve_of, row_of = (itemgetter(*(sheet.header[skeleton(c)] for c in p)) for p in (_CURVE, _ROW))
    iv_of, stage_of = sheet.optional(*LIKELIHOOD), sheet.optional(STAGE)
    # Two spellings of one curve, as of its PRM, must share their rows.
    known: dict[tuple[tuple[str, ...], str], NaturedRows] = {}
    curves: dict[tuple[object, ...], NaturedRows] = {}
    for line in sheet.whole_rows():
        try:
            if len(line) < width:
                raise ValueError("it has too few cells")
            time, value, step, nature = row_of(line)
            minute = sheet.times.minute(time)
            if (curve := known.get(key := (curve_of(line), stage_of(line)))) is None:
                (prm, direction, quantity, unit), stage = key
                new = NaturedRows(sheet.prm(prm), direction, quantity, unit, stage)
                same = (new.point, new.product, new.divisor, new.stage)
                curve = known[key] = curves.setdefault(same, new)
            number = sheet.number(value, whole=curve.divisor > 1)
            curve.add_row(minute, number, step, nature, iv_of(line))
            if sheet.may_be_cut(line, sheet.header[VALUE]):
                curve.open_line = sheet.line_number
                curve.period_end = period_end(sheet.optional(PERIOD_END)(line))
        except ValueError as error:
            sheet.reject(line, error, batch, any_good=bool(curves))
    # In CSV, only the name that Enedis gave the file tells its flow.
    named = re.search(r"(?i)enedis_(R63[AB])_", file.names)
    _load(curves.values(), named[1].upper() if named else "", file, part, batch)


JSON = Format("Enedis R63 JSON", _is_json, _read_json)
CSV = Format("Enedis R63 CSV", lambda file: {TIME, VALUE} <= header_of(file).keys(), _read_csv)
