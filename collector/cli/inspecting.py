"""What `inspect` prints of a file."""

from collector import registry
from collector.cli.common import out
from collector.model.contents import Contents
from collector.model.batch import Curve
from collector.model.errors import one_line
from collector.model.indexes import Index, TariffParameter
from collector.model.time import to_text

_LISTED = 40


def print_contents(contents: Contents) -> None:
    for part in contents.parts:
        out.print(f"{one_line(part.name)}: {part.format}", style="bold")
    # Documents in one zip are alike, so the advice on one is enough.
    advice = (readers.advice(part) for part in contents.parts for readers in registry.readers())
    if lines := next(filter(None, advice), None):
        out.print("", *lines, sep="\n")
    for curve in sorted(contents.batch, key=lambda curve: curve.series):
        _print_curve(curve)
    batch = contents.batch
    _print_readings("indexes", [*map(_index_line, batch.indexes)])
    _print_readings("tariff parameters", [*map(_parameter_line, batch.tariff_parameters)])
    out.print(f"\n{len(batch):,} values, {batch.rejected:,} rejected.")


def _print_curve(curve: Curve) -> None:
    point, product, step = curve.series
    numbers = [value for value, _ in curve.readings.values() if value is not None]
    out.print(f"\n{point} {product}, every {step} min", style="bold")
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
