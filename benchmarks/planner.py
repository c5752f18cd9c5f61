"""What the planner makes of one call a minute: lag, recovery from outages, and capacity.

Every figure is a count or a simulated time, so it is the same on any machine.
"""

from collections.abc import Iterator
from datetime import timedelta
from math import inf
from statistics import median
from typing import NamedTuple

from benchmarks.fleet import Fleet
from benchmarks.results import Result
from collector.model.calls import Purpose
from collector.model.time import to_minute

SIZES = (100, 500, 1000, 1400, 2000, 2700)
_RATIOS = {100: 1.25, 1000: 1.4}
_LAGS_ON_TIME = {100: 0.5, 1400: 21, 2700: 23}
"""The median minutes to expect when RTE is on time."""
_HOUR = timedelta(hours=1)


class Recovery(NamedTuple):
    calls: int
    bound: float
    """G·D / (30 − G): what it takes if no call is wasted."""
    duration: timedelta
    calls_before_live: int
    lost: int


def lag(points: int, hours: int = 12, dead: int = 0, scale: int = 1) -> float:
    """The median minutes from publication to arrival, once the second reads at 13 hours run too."""
    fleet = Fleet(points, dead=dead, scale=scale)
    fleet.run(14 * _HOUR)
    fleet.lags = []
    fleet.run(hours * _HOUR)
    return median(fleet.lags)


def follow(points: int, late: int, scale: int = 10) -> tuple[float, int]:
    """With a provider that is `late` by so many minutes: the median lag, and the minutes lost.

    It runs for two days, so that steps expire and the guard competes with live reading.
    """
    fleet = Fleet(points, late=late, scale=scale)
    fleet.run(14 * _HOUR)
    fleet.lags = []
    fleet.run(34 * _HOUR)
    return median(fleet.lags or [inf]), fleet.lost() * scale


def recover(points: int, hours: int, seed: int = 0, scale: int = 1) -> Recovery:
    """From the end of an outage, until no meter has a hole and all are read past that moment."""
    fleet = Fleet(points, seed=seed, scale=scale)
    fleet.run(3 * _HOUR)
    fleet.now += hours * _HOUR
    back, purposes = fleet.now, []
    for call in fleet.calls(timedelta(days=60)):
        purposes.append(call.purpose)
        if fleet.holds_all(until=to_minute(back) - 30):
            break
    passes = -(-points // 100)
    bound = passes * hours * 60 / (30 - passes)
    before_live = purposes.index(Purpose.LIVE)
    return Recovery(len(purposes), bound, fleet.now - back, before_live, fleet.lost() * scale)


def loss(points: int, days: float, dead: int, scale: int = 1) -> int:
    """A new install with its 36 hours of history to read, and an outage of two hours on day one."""
    fleet = Fleet(points, dead=dead // scale, history=36 * 60, scale=scale)
    fleet.run(6 * _HOUR)
    fleet.now += 2 * _HOUR
    fleet.run(timedelta(days=days) - 8 * _HOUR)
    return fleet.lost() * scale


def targets(days: float = 7) -> Iterator[Result]:
    yield Result("Median lag behind publication, 100 points", lag(100), "min", 2)
    yield Result("The same, with 3 dead meters", lag(100, dead=3), "min", 2)
    for points, ratio in _RATIOS.items():
        for hours in (12, 35):
            worst = max(recover(points, hours, seed) for seed in range(2))
            work = f"Recovery from {hours} h, {points:,} points"
            times = worst.calls / worst.bound
            yield Result(f"{work}: {worst.calls:,} calls", times, "times the bound", ratio)
            yield Result(f"{work}: lost", worst.lost, "point-minutes", 0)
            # After 35 hours the oldest steps are about to expire, and the guard goes first.
            first = None if hours == 35 else 0
            yield Result(f"{work}: before live reading", worst.calls_before_live, "calls", first)
    work = f"Lost in {days:g} days at 2,700 points, 20 of them dead"
    yield Result(work, loss(2700, days, dead=20, scale=10), "point-minutes", 0)


def late_provider() -> Iterator[Result]:
    for points, on_time in _LAGS_ON_TIME.items():
        for late in (0, 45, 120):
            minutes, lost = follow(points, late)
            work = f"{points:,} points, published {late} min later than assumed"
            yield Result(f"{work}: median lag", minutes, "min", on_time + 5)
            yield Result(f"{work}: lost", lost, "point-minutes", 0)


def sizing() -> Iterator[Result]:
    """A tenth of the meters, in calls a tenth the size: weeks of 2,700 would take too long."""
    for points in SIZES:
        yield Result(f"{points:,} points: median lag", lag(points, scale=10), "min")
        for hours in (1, 12, 35):
            recovery = recover(points, hours, scale=10)
            work = f"{points:,} points: after an outage of {hours} h"
            yield Result(f"{work}, caught up in", recovery.duration / _HOUR, "h")
            if recovery.lost:
                yield Result(f"{work}, lost", recovery.lost / points, "min a point")


def run() -> list[Result]:
    return [*targets(), *late_provider(), *sizing()]
