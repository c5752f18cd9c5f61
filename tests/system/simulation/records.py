"""What the product claims at the end of a run, as the oracle reads it."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import psycopg

from collector.store.database import Database

_NEWEST = "SELECT point, max(latest_ts) FROM metering.watermarks GROUP BY point"


class Gap(NamedTuple):
    source: str
    point: str
    product: str
    start: int
    end: int
    cause: str


@dataclass
class Records:
    """Times are minutes since 1970, and a series is a point and a product."""

    values: dict
    """By series and step: the value and its quality."""
    revisions: list
    """Series, step and reading."""
    gaps: list
    calls: int
    watermarks: dict | None = None
    """By series: complete from, complete until, and the latest step."""


class Postgres:
    """The real store, read through the schema `metering` alone."""

    def __init__(self, url, clock):
        self._url, self._clock = url, clock
        self.database = Database(url, now=clock.now)

    def attach(self, cycle, settings):
        """The cycle is on this database already."""

    def close(self):
        self.database.close()

    def newest(self):
        """By point: the start of the newest step that has a value."""
        with self.database.transaction() as tx:
            rows = tx.execute(_NEWEST).fetchall()
        return {point: int(latest.timestamp()) // 60 for point, latest in rows if latest}

    def records(self, step):
        def minutes(*columns):
            return ", ".join(f"(extract(epoch FROM {name}) / 60)::integer" for name in columns)

        def rows(view, columns):
            query = f"SELECT {columns} FROM metering.{view} WHERE resolution = %s"
            return connection.execute(query, [timedelta(minutes=step)]).fetchall()

        with psycopg.connect(self._url) as connection:
            now = self._clock.now().isoformat()
            connection.execute("SELECT set_config('collector.now', %s, true)", [now])
            version = f"point, product, {minutes('ts')}, value, quality"
            values = defaultdict(dict)
            for point, product, start, *reading in rows("measurements", version):
                assert start not in values[point, product], f"{point} has two values for one step"
                values[point, product][start] = tuple(reading)
            gap = f"source, point, product, {minutes('gap_start', 'gap_end')}, cause"
            mark = f"point, product, {minutes('complete_from', 'complete_until', 'latest_ts')}"
            return Records(
                values,
                [(row[:2], row[2], row[3:]) for row in rows("revisions", version)],
                [Gap(*row) for row in rows("gaps", gap)],
                connection.execute("SELECT count(*) FROM metering.calls").fetchone()[0],
                {row[:2]: row[2:] for row in rows("watermarks", mark)},
            )
