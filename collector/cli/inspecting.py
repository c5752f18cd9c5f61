"""What `inspect` prints of a file."""

import shlex
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from collector.cli.common import out
from collector.cli.providers import PROVIDERS
from collector.model.batch import Curve
from collector.model.contents import Contents
from collector.model.errors import Unreadable, one_line
from collector.model.indexes import Index, TariffParameter
from collector.model.time import HOUR, Minute, to_text
from collector.model.values import Series, Stage

if TYPE_CHECKING:
    from collector.files.tables.reading import TableReading

_LISTED = 40
_ROWS, _COLUMNS = 5, 12


@dataclass
class _Totals:
    first: Minute
    last: Minute = 0
    values: int = 0
    missing: int = 0
    thousandths: int = 0
    peak: int = 0


def print_table(path: Path, table: "TableReading") -> None:
    """Enough to see a wrong unit, stamp or time zone."""
    found: dict[Series, _Totals] = {}
    for series, steps in table.curves():
        totals = found.setdefault(series, _Totals(steps.starts[0]))
        numbers = [number for number in steps.thousandths if number is not None]
        totals.last, totals.peak = steps.starts[-1], max([totals.peak, *numbers])
        totals.values += len(steps.starts)
        totals.missing += len(steps.starts) - len(numbers)
        totals.thousandths += sum(numbers)
    out.print(f"{one_line(path.name)}: {table.plan.name}", style="bold")
    for series, totals in sorted(found.items()):
        _print_heading(series)
        step, unit = series.resolution, series.product.unit
        out.print(f"  {totals.values:,} values, {totals.missing:,} missing")
        for label, start in (("first", totals.first), ("last", totals.last)):
            out.print(f"  {label} step: {to_text(start)} to {to_text(start + step)}")
        energy = f"energy {_figure(totals.thousandths * step / HOUR / 1000)} {unit}h, "
        out.print(f"  {energy * (unit != 'V')}peak {_figure(totals.peak / 1000)} {unit}")
    values, batch = sum(totals.values for totals in found.values()), table.batch
    out.print(f"\n{values:,} values, {batch.rejected:,} rejected, {batch.overruled:,} overruled.")


def print_unknown_table(path: Path) -> None:
    from collector.files.tables.blocks import open_table

    with suppress(Unreadable):
        if not (file := open_table(path, None)):
            return
        places = range(min(len(file.header), _COLUMNS))
        out.print(f"\nIt is a table of {len(file.header):,} columns:\n")
        block = next(file.blocks(places), None)
        columns = [
            [
                one_line(cell, 40)
                for cell in (
                    file.header[at],
                    *(block.columns[at][:_ROWS].to_pylist() if block else ()),
                )
            ]
            for at in places
        ]
        widths = [max(map(len, column)) for column in columns]
        for row in zip(*columns, strict=True):
            out.print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
        command = f"collector import {shlex.quote(str(path))} --time-column <NAME>"
        rest = (
            "--product <active_withdrawn|active_injected|…> --step <10m> "
            "--stamp <start|end> --unit <kW|kWh|…>"
        )
        out.print("\nFill in each <blank>, and try it with `inspect` in the place of `import`:\n")
        out.print(f"  {command} --value-column <NAME> --point <CODE> {rest}")
        out.print(
            "\nIf a column names the point, give --point-column <NAME> in the place of --point."
        )
        out.print(
            "If each column is a point, give --wide in the place of both and of --value-column."
        )


def _print_heading(series: Series) -> None:
    stage = "" if series.stage is Stage.RAW else f", {series.stage}"
    out.print(
        f"\n{series.point} {series.product}, every {series.resolution} min{stage}", style="bold"
    )


def print_contents(contents: Contents) -> None:
    for part in contents.parts:
        out.print(f"{one_line(part.name)}: {part.format}", style="bold")
    # Documents in one zip are alike, so the advice on one is enough.
    advice = (readers.advice(part) for part in contents.parts for readers in PROVIDERS.readers())
    if lines := next(filter(None, advice), None):
        out.print("", *lines, sep="\n")
    for curve in sorted(contents.batch, key=lambda curve: curve.series):
        _print_curve(curve)
    batch = contents.batch
    _print_readings("indexes", [*map(_index_line, batch.indexes)])
    _print_readings("tariff parameters", [*map(_parameter_line, batch.tariff_parameters)])
    out.print(f"\n{len(batch):,} values, {batch.rejected:,} rejected.")


def _print_curve(curve: Curve) -> None:
    product = curve.series.product
    numbers = [value for value, _ in curve.readings.values() if value is not None]
    _print_heading(curve.series)
    out.print(
        f"  {len(curve.readings):,} values, {len(curve.readings) - len(numbers):,} missing, "
        f"from {to_text(curve.held.start)} to {to_text(curve.held.end)}"
    )
    if numbers:
        low, high, total = (_figure(pick(numbers)) for pick in (min, max, sum))
        out.print(f"  min {low}, max {high}, sum {total} {product.unit}")
    starts = sorted(curve.readings)
    for index, start in enumerate(starts if len(starts) <= 6 else starts[:3] + starts[-3:]):
        if index == 3 and len(starts) > 6:
            out.print("  …")
        value, quality = curve.readings[start]
        shown = "missing" if value is None else f"{_figure(value)} {product.unit}"
        out.print(f"  {to_text(start)}  {shown}  {quality or ''}".rstrip())


def _print_readings(title: str, lines: list[str]) -> None:
    if lines:
        out.print(f"\n{len(lines):,} {title}", style="bold")
        out.print(*lines[:_LISTED], *["  …"] * (len(lines) > _LISTED), sep="\n")


def _index_line(index: Index) -> str:
    point, *register = index.register
    what, value = " ".join(filter(None, register)), f"{_figure(index.value)} {index.unit}"
    return f"  {point}  {index.read_at:%Y-%m-%dT%H:%M:%SZ}  {what}  {value}  {index.quality}"


def _parameter_line(parameter: TariffParameter) -> str:
    point, read_at, name, value = parameter
    return f"  {point}  {read_at:%Y-%m-%dT%H:%M:%SZ}  {name}  {one_line(value, 80)}"


def _figure(value: float) -> str:
    return f"{value:.3f}".rstrip("0").rstrip(".")
