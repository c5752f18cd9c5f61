"""Bytes a value beside release 1.0.0, and the size of a year that follows from them."""

import asyncio
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psycopg

from benchmarks import history, previous
from benchmarks.results import Result
from benchmarks.rig import START, Rig
from collector.config.settings import StorageSettings
from collector.model.time import DAY, HOUR, Window, to_minute
from collector.store.private.server import PrivatePostgres

_START = to_minute(datetime(2025, 6, 1, tzinfo=UTC))
_SAMPLE = Path(__file__).parents[2] / "shared/samples/enedis/Enedis_SGE_HDM_A06NW11N.csv.gz"
_SIZES = """
SELECT CASE WHEN relispartition THEN 'value_rows' ELSE relname END, pg_total_relation_size(oid)
FROM pg_class WHERE relnamespace = 'collector'::regnamespace AND relkind = 'r'
"""
_ARCHIVE = ("originals", "claims", "overruled", "documents")
_CALENDARS = ("calendar", "packed_steps")
_PER_VALUE = ("packs", "value_packs", "value_rows")
_FLEET, _GROUP = 1000, 100
"""The points of the year's estimate, and those that one call asks for."""


def run() -> list[Result]:
    with history.scratch_server() as server:
        previous.create(server, "old")
        cases = [
            ("100 consumers", 100, 2 * DAY, history.CONSUMERS, history.RUN, 3.0),
            ("100 random curves", 100, 2 * DAY, history.RANDOM, history.RUN, None),
            ("The same with a reply every minute", 100, DAY, history.RANDOM, 1, None),
        ]
        results = []
        for number, (name, points, minutes, curves, run, target) in enumerate(cases):
            _, new, old = _measure(server, f"case{number}", points, minutes, curves, run)
            results += _compare(name, points * len(history.PRODUCTS) * minutes, new, old, target)
        return results + _real_sample(server) + _year(server)


def _measure(
    server: PrivatePostgres, name: str, points: int, minutes: int, curves: str, run: int
) -> tuple[int, Counter[str], Counter[str]]:
    """The bytes of the rows; and those of each table once packed, here and in 1.0.0."""
    window = Window(_START, _START + minutes)
    new, old = history.clone(server, "metering", name), history.clone(server, "old", f"old_{name}")
    history.collect(new, points, window, curves, run)
    previous.collect(old, points, window, curves, run)
    rows = _sizes(new)["value_rows"]
    return rows, *_packed(server, new, old)


def _packed(server: PrivatePostgres, new: str, old: str) -> tuple[Counter[str], Counter[str]]:
    history.pack(new, to_minute(START))
    previous.collector(old, "compact")
    return _sizes(new) - _sizes(server.url()), _sizes(old) - _sizes(server.url("old"))


def _compare(
    name: str, values: int, new: Counter[str], old: Counter[str], target: float | None = None
) -> list[Result]:
    ours, theirs = (sum(n for t, n in sizes.items() if t not in _ARCHIVE) for sizes in (new, old))
    return [
        Result(f"{name}, packed", ours / values, "bytes a value", target),
        Result("  beside 1.0.0", ours / theirs, "times", 0.5),
    ]


def _real_sample(server: PrivatePostgres) -> list[Result]:
    if not _SAMPLE.exists():
        print(f"The real 10-minute curve is left out: there is no {_SAMPLE}.")
        return []
    old = history.clone(server, "old", "old_real")
    previous.collector(old, "import", str(_SAMPLE))
    new = history.clone(server, "old_real", "real")
    history.upgrade(new)
    return _compare("Two real years of one meter", 105_120, *_packed(server, new, old))


def _year(server: PrivatePostgres, points: int = 10, days: int = 21) -> list[Result]:
    """The most that a fleet takes in its first year, from three weeks of a few random curves."""
    rows, new, old = _measure(server, "weeks", points, days * DAY, history.RANDOM, history.RUN)
    archive, calls = _daily_records(server)
    defaults = StorageSettings()

    def year(sizes: Counter[str], days_of_rows: float) -> float:
        values = sum(sizes[table] for table in _PER_VALUE)
        calendar = sum(sizes[table] for table in _CALENDARS)
        # Receipts, legends and changes grow with the replies, so with the groups of points.
        shared = sizes.total() - values - calendar
        return (
            (rows * days_of_rows + values * (365 - days_of_rows)) / days * _FLEET / points
            + ((shared / days + calls) * _FLEET / _GROUP + calendar / days) * 365
            + archive * _FLEET / _GROUP * defaults.archive_for.days
        )

    # A day's rows go at the first compaction after its end is compact_after old.
    ours, theirs = year(new, defaults.compact_after.days + 1.25), year(old, 66)
    values = points * len(history.PRODUCTS) * days * DAY
    return [
        Result("As rows", rows / values, "bytes a value"),
        Result("Three weeks of 10 random curves, packed", new.total() / values, "bytes a value"),
        Result("  beside 1.0.0", new.total() / old.total(), "times"),
        Result(f"The archive of {_GROUP} points", archive / 1e6, "MB a day"),
        Result("Their calls", calls / 1e6, "MB a day"),
        Result(f"The first year of {_FLEET:,} random curves, derived", ours / 1e9, "GB"),
        Result("  beside 1.0.0", ours / theirs, "times", 0.333),
    ]


def _daily_records(server: PrivatePostgres, hours: int = 2) -> tuple[float, float]:
    """The bytes that a day of live collection adds to the archive, and to the calls."""
    url = history.clone(server, "metering", "live")

    async def collect(minutes: int) -> Counter[str]:
        end = rig.clock.moment + timedelta(minutes=minutes)
        while rig.clock.moment < end:
            await rig.worker.cycle.turn()
            await rig.clock.sleep(61)
        return _sizes(url)

    with closing(Rig(url, _GROUP, history="1h")) as rig:
        before = asyncio.run(collect(15))
        grown = asyncio.run(collect(hours * HOUR)) - before
    return sum(grown[table] for table in _ARCHIVE) * 24 / hours, grown["calls"] * 24 / hours


def _sizes(url: str) -> Counter[str]:
    """Each table, with its indexes."""
    sizes: Counter[str] = Counter()
    with psycopg.connect(url) as connection:
        for table, size in connection.execute(_SIZES):
            sizes[table] += size
    return sizes
