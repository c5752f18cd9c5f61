"""Which cells of a table are whose values: as the user says, or as our own export has them."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import NamedTuple

from collector.config import sheet_cells
from collector.config.labels import PointLabel
from collector.config.sheet_cells import simplified
from collector.files.layout import Layout, factor
from collector.model.errors import Unreadable, quoted
from collector.model.originals import Stamp
from collector.model.time import HOUR, PARIS
from collector.model.values import Product, Series, Stage, point_code
from collector.parsing.scalars import code_flaw

_OF_VALUES = ("point", "product", "minutes", "unit")
_OF_TOTALS = {"energy", "net_energy"}
_WIDE_HEADING = re.compile(r"(\S+) (?:.* )?(\w+) \((\w+)(?:, ([0-9]+) min)?\)")
_CODE = re.compile(r"[0-9]{14}|[0-9]{2}[A-Z][A-Z0-9-]{11,13}")


class Target(NamedTuple):
    series: Series
    factor: float


class ValueColumn(NamedTuple):
    place: int
    target: Callable[..., Target]
    """From the row's cells at `keys`. Raises ValueError."""
    keys: tuple[int, ...] = ()
    quality: int | None = None


@dataclass(frozen=True)
class Plan:
    name: str
    times: tuple[int, ...]
    values: list[ValueColumn]
    stamp: Stamp = "start"
    zone: tzinfo = PARIS
    blank_is_missing: bool = True

    @property
    def places(self) -> list[int]:
        others = (at for v in self.values for at in (v.place, *v.keys, v.quality) if at is not None)
        return sorted({*self.times, *others})


class Points:
    """Reads a point's code, or its name in the settings."""

    def __init__(self, labels: Mapping[str, PointLabel]) -> None:
        self._labels, self._named = labels, defaultdict(list)
        for code, label in labels.items():
            self._named[" ".join((label.name or "").casefold().split())].append(code)

    def read(self, text: str) -> str:
        """Raises ValueError."""
        named = self._named.get(" ".join(text.casefold().split()) or "?", [])
        if len(named) > 1:
            raise ValueError(f"several points are named {quoted(text)}: give the code")
        try:
            code = named[0] if named else point_code(sheet_cells.code(text.strip()))
        except ValueError as error:
            raise ValueError(f"{quoted(text)} {error}") from None
        if code in self._labels:
            return code
        if flaw := code_flaw(code):
            raise ValueError(f"{quoted(text)} {flaw}")
        if not _CODE.fullmatch(code):
            raise ValueError(f"{quoted(text)} is no PRM, no EIC code, and no name in [points]")
        return code


def named_columns(layout: Layout) -> list[str]:
    return [*layout.time_columns, *filter(None, [layout.value_column, layout.point_column])]


def has_columns(row: list[str], names: Collection[str]) -> bool:
    return all(_places(row, name) for name in names)


def _places(header: list[str], name: str) -> list[int]:
    exact = [at for at, cell in enumerate(header) if cell.strip() == name.strip()]
    word = simplified(name) or None
    return exact or [at for at, cell in enumerate(header) if simplified(cell) == word]


def as_told(header: list[str], layout: Layout, points: Points) -> Plan:
    """Raises Unreadable."""

    def place(name: str) -> int:
        if len(found := _places(header, name)) > 1:
            raise Unreadable(f"it has {len(found)} columns named {quoted(name)}: rename the others")
        return found[0]

    def target(point: str) -> Target:
        series = Series(points.read(point), layout.product, layout.step, layout.stage)
        return Target(series, factor(layout.unit, layout.product, layout.step))

    def fixed(point: str) -> Callable[[], Target]:
        return lambda: target(point)

    times = tuple(map(place, layout.time_columns))
    if layout.value_column is None:
        values = [ValueColumn(at, fixed(cell)) for at, cell in enumerate(header) if at not in times]
    elif layout.point_column:
        values = [ValueColumn(place(layout.value_column), target, (place(layout.point_column),))]
    else:
        values = [ValueColumn(place(layout.value_column), fixed(layout.point or ""))]
    return Plan("table", times, values, layout.stamp, layout.zone)


def is_export(row: list[str]) -> bool:
    is_long = {*_OF_VALUES, "value", "quality"} <= set(row) or bool(_OF_TOTALS & set(row))
    return "ts" in row and (is_long or (row[0] == "ts" and any(map(_WIDE_HEADING.fullmatch, row))))


def of_export(header: list[str], inverted: Collection[str], stage: Stage) -> Plan:
    """An export names products as analysts see them. Raises Unreadable."""

    def target(point: str, product: str, minutes: str, unit: str, its_stage: str = stage) -> Target:
        if product not in list(Product) or its_stage not in list(Stage):
            raise ValueError(f"{quoted(product)} is no product, or {quoted(its_stage)} no stage")
        if not minutes.isdecimal() or not int(minutes) or HOUR % int(minutes):
            raise ValueError(f"{quoted(minutes)} is no step in minutes that divides an hour")
        if not re.fullmatch(r"[!-~]{1,64}", code := point_code(sheet_cells.code(point))):
            raise ValueError(f"{quoted(point)} is not a point's code")
        named = Product(product).opposite if code in inverted else Product(product)
        series = Series(code, named, int(minutes), Stage(its_stage))
        return Target(series, factor(unit, named, series.resolution))

    def fixed(heading: re.Match[str]) -> Callable[[], Target]:
        return lambda: target(heading[1], heading[2], heading[4], heading[3])

    wide = {at: found for at, cell in enumerate(header) if (found := _WIDE_HEADING.fullmatch(cell))}
    if _OF_TOTALS & set(header) or not all(found[4] for found in wide.values()):
        raise Unreadable(
            "it is an export of totals, which cannot be turned back into values. "
            "Export without --step"
        )
    if "removed" in header:
        raise Unreadable("it is an export of changes. Export values, with --from and --to")
    # A workbook's `ts` has no offset.
    times, zone = (
        (header.index("utc_time"), UTC) if "utc_time" in header else (header.index("ts"), PARIS)
    )
    values = [ValueColumn(at, fixed(found)) for at, found in wide.items()]
    if not wide:
        keys = tuple(header.index(name) for name in (*_OF_VALUES, "stage") if name in header)
        values = [ValueColumn(header.index("value"), target, keys, header.index("quality"))]
    return Plan("collector's export", (times,), values, zone=zone, blank_is_missing=not wide)
