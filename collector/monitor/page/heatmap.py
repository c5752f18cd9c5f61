"""Completeness by point and by hour."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import accumulate, compress, count, cycle
from typing import NamedTuple

from collector.model.time import HOUR, Minute, Window, floor
from collector.monitor.words import clock, share
from collector.store.survey import CAUSES, Completeness

HOURS = 48


class Cell(NamedTuple):
    """One hour. The worst cause gives its look, and the share that is lacking its height."""

    look: str
    quarters: int
    title: str
    first_lacking: Minute | None
    """The first minute that has the worst cause."""


class Row(NamedTuple):
    cells: list[Cell]
    share: str
    summary: str
    held: list[Minute]
    """The minutes that `share` is measured over: those that any of the points has or lacks."""


def window_at(now: Minute) -> Window:
    """The last 48 hours, counting the one under way."""
    end = floor(now, HOUR) + HOUR
    return Window(end - HOURS * HOUR, end)


def row(points: Sequence[Completeness], window: Window) -> Row:
    """The hours of one point, or of several taken together."""
    counts = _points_by_minute(points, window)
    unit = "min" if len(points) == 1 else "point-minutes"
    cells, total = [], Counter[str]()
    for offset in range(0, window.minutes, HOUR):
        hour = {kind: by_minute[offset : offset + HOUR] for kind, by_minute in counts.items()}
        minutes = Counter({kind: sum(by_minute) for kind, by_minute in hour.items()})
        look = next((kind for kind in (*CAUSES, "complete") if minutes[kind]), "none")
        start = window.start + offset
        first = next(compress(count(start), hour[look])) if look in CAUSES else None
        title = f"{clock(start, '%a %H:%M')}: {_describe(minutes, unit)}"
        cells.append(Cell(look, _quarters(minutes), title, first))
        total += minutes
    held = list(compress(count(window.start), map(any, zip(*counts.values(), strict=True))))
    return Row(cells, share(total["complete"], total.total()), _describe(total, unit), held)


def _points_by_minute(points: Sequence[Completeness], window: Window) -> dict[str, list[int]]:
    """For "complete" and for each cause: how many points it applies to at each minute."""
    changes: dict[str, list[int]] = defaultdict(lambda: [0] * (window.minutes + 1))
    for point in points:
        for kind, spans in [("complete", point.complete), *point.gaps.items()]:
            for edge, change in zip(spans.edges, cycle((1, -1)), strict=False):
                changes[kind][edge - window.start] += change
    return {kind: list(accumulate(by_minute)) for kind, by_minute in changes.items()}


def _quarters(minutes: Counter[str]) -> int:
    lacking = minutes.total() - minutes["complete"]
    # Among many points some minute is always lacking, and that gets no more than a thin line.
    return -(-4 * lacking // minutes.total()) if lacking * HOUR >= max(minutes.total(), 1) else 0


def _describe(minutes: Counter[str], unit: str) -> str:
    lacking = ", ".join(f"{minutes[cause]:,} {unit} {cause}" for cause in CAUSES if minutes[cause])
    return lacking or ("complete" if minutes.total() else "nothing due")
