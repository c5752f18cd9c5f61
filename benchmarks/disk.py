"""Bytes a value once packed, and the size of a year that follows from them."""

import asyncio
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime, timedelta

import psycopg

from benchmarks import history
from benchmarks.results import Result
from benchmarks.rig import START, Rig
from collector.config.settings import StorageSettings
from collector.model.time import DAY, HOUR, Window, to_minute
from collector.store.private.server import PrivatePostgres

_START = to_minute(datetime(2025, 6, 1, tzinfo=UTC))
_SIZES = """
SELECT CASE WHEN relispartition THEN 'value_rows' ELSE relname END, pg_total_relation_size(oid)
FROM pg_class WHERE relnamespace = 'collector'::regnamespace AND relkind = 'r'
"""
_ARCHIVE = ("originals", "claims", "overruled", "documents")
_FLEET, _GROUP = 1000, 100
"""The points of the year's estimate, and those that one call asks for."""


def run() -> list[Result]:
    with history.scratch_server() as server:
        cases = [
            ("100 consumers", 100, 2 * DAY, history.CONSUMERS, history.RUN, 3.0),
            ("100 random curves", 100, 2 * DAY, history.RANDOM, history.RUN, 5.0),
            ("The same with a reply every minute", 100, DAY, history.RANDOM, 1, 6.0),
        ]
        results = []
        for number, (name, points, minutes, curves, run, target) in enumerate(cases):
            _, packed = _measure(server, f"case{number}", points, minutes, curves, run)
            size = packed.total() / (points * len(history.PRODUCTS) * minutes)
            results.append(Result(f"{name}, packed", size, "bytes a value", target))
        return results + _year(server)


def _measure(
    server: PrivatePostgres, name: str, points: int, minutes: int, curves: str, run: int
) -> tuple[int, Counter[str]]:
    """The bytes of the rows, and those of each table once they are packed."""
    url = history.clone(server, "metering", name)
    history.collect(url, points, Window(_START, _START + minutes), curves, run)
    rows = _sizes(url)["value_rows"]
    history.pack(url, to_minute(START))
    return rows, _sizes(url) - _sizes(server.url())


def _year(server: PrivatePostgres, points: int = 10, days: int = 21) -> list[Result]:
    """The most that a fleet takes in its first year, from three weeks of a few random curves."""
    rows, sizes = _measure(server, "weeks", points, days * DAY, history.RANDOM, history.RUN)
    archive, calls = _daily_records(server)
    defaults = StorageSettings()
    # A day's rows go at the first compaction after its end is compact_after old.
    days_of_rows = defaults.compact_after.days + 1.25
    packs, calendar = sizes["packs"] + sizes["value_rows"], sizes["calendar"]
    # Receipts, legends and changes grow with the replies, so with the groups of points.
    shared = sizes.total() - packs - calendar
    year = (
        (rows * days_of_rows + packs * (365 - days_of_rows)) / days * _FLEET / points
        + ((shared / days + calls) * _FLEET / _GROUP + calendar / days) * 365
        + archive * _FLEET / _GROUP * defaults.archive_for.days
    )
    values = points * len(history.PRODUCTS) * days * DAY
    return [
        Result("As rows", rows / values, "bytes a value"),
        Result("Three weeks of 10 random curves, packed", sizes.total() / values, "bytes a value"),
        Result(f"The archive of {_GROUP} points", archive / 1e6, "MB a day"),
        Result("Their calls", calls / 1e6, "MB a day"),
        Result(f"The first year of {_FLEET:,} random curves, derived", year / 1e9, "GB"),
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
