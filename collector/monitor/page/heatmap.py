"""Completeness by point and by hour."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from collector.model.spans import Spans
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


class Row(NamedTuple):
    cells: list[Cell]
    share: str
    summary: str
    held: Spans
    """The minutes that `share` is measured over: those that any of the points has or lacks."""


def window_at(now: Minute) -> Window:
    """The last 48 hours, counting the one under way."""
    end = floor(now, HOUR) + HOUR
    return Window(end - HOURS * HOUR, end)


def row(points: Sequence[Completeness], window: Window) -> Row:
    """The hours of one point, or of several taken together."""
    hours: list[Counter[str]] = [Counter() for _ in range(window.minutes // HOUR)]
    first_lacking: dict[int, Minute] = {}
    held = Spans()
    # Most points have the same coverage, which is then measured once.
    alike = Counter(part for p in points for part in [("complete", p.complete), *p.gaps.items()])
    for (kind, spans), count in alike.items():
        held |= spans
        for hour, (start, end) in _by_hour(spans, window.start):
            hours[hour][kind] += (end - start) * count
            if kind != "complete":
                first_lacking[hour] = min(start, first_lacking.get(hour, start))
    total = sum(hours, Counter())
    unit = "min" if len(points) == 1 else "point-minutes"
    cells = [
        _cell(window.start + n * HOUR, hour, unit, first_lacking.get(n))
        for n, hour in enumerate(hours)
    ]
    return Row(cells, share(total["complete"], total.total()), _describe(total, unit), held)


def _by_hour(spans: Spans, origin: Minute) -> Iterator[tuple[int, Window]]:
    for start, end in spans:
        for hour in range(floor(start, HOUR), end, HOUR):
            yield (hour - origin) // HOUR, Window(max(start, hour), min(end, hour + HOUR))


def _cell(start: Minute, minutes: Counter[str], unit: str, first_lacking: Minute | None) -> Cell:
    look = next((kind for kind in (*CAUSES, "complete") if minutes[kind]), "none")
    lacking = minutes.total() - minutes["complete"]
    # Among many points some minute is always lacking, and that gets no more than a thin line.
    quarters = (
        -(-4 * lacking // minutes.total()) if lacking * HOUR >= max(minutes.total(), 1) else 0
    )
    title = f"{clock(start, '%a %H:%M')}: {_describe(minutes, unit)}"
    return Cell(look, quarters, title, first_lacking)


def _describe(minutes: Counter[str], unit: str) -> str:
    lacking = ", ".join(f"{minutes[cause]:,} {unit} {cause}" for cause in CAUSES if minutes[cause])
    return lacking or ("complete" if minutes else "nothing due")
