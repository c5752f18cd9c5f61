"""One point's load curves, as SVG paths. Nothing is drawn across a step that has no value."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from collector.model.spans import Spans
from collector.model.time import Window
from collector.model.values import Series, Stage
from collector.monitor.words import figure
from collector.store.survey import Energy, Step

HEIGHT = 1000
"""Of the drawing, whose width is the window's minutes. The page stretches it to fit."""

_TITLES = {"kW": "Active power", "kvar": "Reactive power", "V": "Voltage"}
_COLUMNS = 1440


class Line(NamedTuple):
    label: str
    path: str
    marks: str
    """A dot on each doubtful value."""
    corrections: str
    """A dot on each value that has replaced another."""
    peak: Step | None
    """The highest value that is not doubtful."""
    readings: str
    """Every value, as JSON for the script."""


class Total(NamedTuple):
    label: str
    energy: Energy
    curves: int
    """How many of the lines it draws on."""


class Chart(NamedTuple):
    title: str
    unit: str
    levels: list[tuple[float, str]]
    """The grid lines: percent of the way down, and the value there."""
    lines: list[Line]
    totals: list[Total]


def charts(
    curves: Mapping[Series, Sequence[Step]], energies: Mapping[str, Energy], window: Window
) -> list[Chart]:
    """One chart for each unit that the point has values in."""
    # The highest curve comes first, and so gets the solid line.
    ordered = sorted(curves, key=lambda series: (-max(s.value for s in curves[series]), series))
    return [
        _chart(unit, alike, energies, window)
        for unit in _TITLES
        if (alike := {series: curves[series] for series in ordered if series.product.unit == unit})
    ]


def bands(spans: Spans, window: Window) -> Iterator[tuple[float, float]]:
    """Where each gap starts and how wide it is, in percent. Even one minute stays visible."""
    for start, end in spans:
        left, width = (100 * m / window.minutes for m in (start - window.start, end - start))
        yield round(left, 3), round(max(width, 0.2), 3)


def _chart(
    unit: str,
    curves: Mapping[Series, Sequence[Step]],
    energies: Mapping[str, Energy],
    window: Window,
) -> Chart:
    values = [step.value for steps in curves.values() for step in steps]
    # A power is read against zero, whereas a voltage would be a flat line.
    levels = _levels(values if unit == "V" else [0, *values])

    def depth(value: float) -> int:
        return round(HEIGHT * (levels[-1] - value) / (levels[-1] - levels[0]))

    def dots(series: Series, steps: Iterator[Step]) -> str:
        offset = series.resolution / 2 - window.start
        return "".join(f"M{step.start + offset:g} {depth(step.value)}h0" for step in steps)

    several_steps = len({series.resolution for series in curves}) > 1
    lines = [
        Line(
            _label(series.product)
            + (f", {series.resolution} min" if several_steps else "")
            + (f", {series.stage}" if series.stage is not Stage.RAW else ""),
            "".join(_path(steps, series.resolution, window, depth)),
            dots(series, (step for step in steps if not step.settled)),
            dots(series, (step for step in steps if step.corrected)),
            max((s for s in steps if s.settled), key=lambda step: step.value, default=None),
            _readings(steps, series.resolution, window),
        )
        for series, steps in curves.items()
    ]
    grid = [(100 * depth(level) / HEIGHT, _short(level, levels[1] - levels[0])) for level in levels]
    counts = Counter(series.product for series in curves)
    totals = [Total(_label(p), energies[p], n) for p, n in counts.items() if p in energies]
    return Chart(_TITLES[unit], unit, grid, lines, totals)


def _label(product: str) -> str:
    return product.replace("_", " ").removeprefix("active ").removeprefix("reactive ")


def _readings(steps: Sequence[Step], resolution: int, window: Window) -> str:
    """The values by step from the window's start, and which of the steps are doubtful."""
    values: list[float | None] = [None] * (window.minutes // resolution)
    for step in steps:
        values[(step.start - window.start) // resolution] = step.value
    doubtful = [(step.start - window.start) // resolution for step in steps if not step.settled]
    found = {"resolution": resolution, "values": values, "doubtful": doubtful}
    return json.dumps(found, separators=(",", ":"))


def _levels(values: Sequence[float]) -> list[float]:
    """Round values, evenly spaced, that enclose all the others."""
    low, high = min(values), max(values)
    rough = max((high - low) / 5, 0.001) if high > low else 1
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    first = math.floor(low / step)
    return [n * step for n in range(first, max(math.ceil(high / step), first + 1) + 1)]


def _short(level: float, step: float) -> str:
    return f"{figure(level / 1e6)}M" if abs(level) >= 1e6 and step >= 1e3 else figure(level)


def _path(
    steps: Sequence[Step], resolution: int, window: Window, depth: Callable[[float], int]
) -> Iterator[str]:
    """Stairs, as a value is the mean of its step. Steps that share a pixel keep their extremes."""
    width = max(resolution, window.minutes // _COLUMNS)
    for _, run in groupby(enumerate(steps), lambda pair: pair[1].start - pair[0] * resolution):
        columns = groupby((step for _, step in run), lambda step: step.start // width)
        for index, (_, members) in enumerate(columns):
            column = list(members)
            depths = [depth(step.value) for step in column]
            if index == 0:
                yield f"M{column[0].start - window.start} {depths[0]}"
            yield from (
                f"V{y}" for y in dict.fromkeys([min(depths), max(depths)]) if y != depths[-1]
            )
            yield f"V{depths[-1]}H{column[-1].start + resolution - window.start}"
