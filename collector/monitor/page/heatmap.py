"""Completeness by point and by hour, with the worst points first."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from collector.model.spans import Spans
from collector.model.time import HOUR, Minute, Window, floor
from collector.monitor.words import clock, share
from collector.store.survey import CAUSES, Completeness

HOURS = 48
ROWS = 50


class Cell(NamedTuple):
    """One hour. The worst cause gives its look, and the share that is lacking its height."""

    look: str
    quarters: int
    title: str


class Row(NamedTuple):
    cells: list[Cell]
    share: str
    summary: str


@dataclass(frozen=True)
class Listing:
    """One page of the points that match a search."""

    shown: list[Completeness]
    matching: list[Completeness]
    page: int
    pages: int

    @property
    def first(self) -> int:
        return (self.page - 1) * ROWS + 1


def window_at(now: Minute) -> Window:
    """The last 48 hours, counting the one under way."""
    end = floor(now, HOUR) + HOUR
    return Window(end - HOURS * HOUR, end)


def listing(standings: Sequence[Completeness], search: str, page: int) -> Listing:
    wanted = _plain(search).split()
    matching = sorted((s for s in standings if _matches(s, wanted)), key=_worst_first)
    pages = max(1, -(-len(matching) // ROWS))
    page = min(max(page, 1), pages)
    return Listing(matching[(page - 1) * ROWS : page * ROWS], matching, page, pages)


def row(standings: Sequence[Completeness], window: Window) -> Row:
    """The hours of one point, or of several taken together."""
    hours: list[Counter[str]] = [Counter() for _ in range(window.minutes // HOUR)]
    # Most points have the same coverage, which is then measured once.
    alike = Counter(part for s in standings for part in [("complete", s.complete), *s.gaps.items()])
    for (kind, spans), points in alike.items():
        for hour, minutes in _by_hour(spans, window.start):
            hours[hour][kind] += minutes * points
    total = sum(hours, Counter())
    unit = "min" if len(standings) == 1 else "point-minutes"
    cells = [_cell(window.start + n * HOUR, hour, unit) for n, hour in enumerate(hours)]
    return Row(cells, share(total["complete"], total.total()), _describe(total, unit))


def _by_hour(spans: Spans, origin: Minute) -> Iterator[tuple[int, int]]:
    for start, end in spans:
        for hour in range(floor(start, HOUR), end, HOUR):
            yield (hour - origin) // HOUR, min(end, hour + HOUR) - max(start, hour)


def _cell(start: Minute, minutes: Counter[str], unit: str) -> Cell:
    look = next((kind for kind in (*CAUSES, "complete") if minutes[kind]), "none")
    lacking = minutes.total() - minutes["complete"]
    # Among many points some minute is always lacking, and that gets no more than a thin line.
    quarters = (
        -(-4 * lacking // minutes.total()) if lacking * HOUR >= max(minutes.total(), 1) else 0
    )
    return Cell(look, quarters, f"{clock(start, '%a %H:%M')}: {_describe(minutes, unit)}")


def _describe(minutes: Counter[str], unit: str) -> str:
    lacking = ", ".join(f"{minutes[cause]:,} {unit} {cause}" for cause in CAUSES if minutes[cause])
    return lacking or ("complete" if minutes else "nothing due")


def _worst_first(standing: Completeness) -> tuple[bool, int, int, bool, str]:
    """A point that is only waiting for its turn comes after those that something is wrong with."""
    minutes = {cause: spans.minutes for cause, spans in standing.gaps.items()}
    unread = minutes.pop("unread", 0)
    name = _plain(standing.name or standing.point)
    return standing.state == "left", -sum(minutes.values()), -unread, not standing.complete, name


def _matches(standing: Completeness, wanted: list[str]) -> bool:
    if not wanted:
        return True
    labels = [standing.point, standing.name, standing.site, standing.state, *standing.sources]
    text = _plain(" ".join(filter(None, [*labels, *standing.gaps])))
    return all(word in text for word in wanted)


def _plain(text: str) -> str:
    """Without case or accents: "genissiat" finds Génissiat."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return (
        letters
        if letters.isascii()
        else "".join(c for c in letters if not unicodedata.combining(c))
    )
