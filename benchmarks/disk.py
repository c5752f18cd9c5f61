"""Bytes a value, as rows and as packs, for noisy curves stored by the real writer."""

import random
from contextlib import closing
from datetime import UTC, datetime

import psycopg

from benchmarks import history
from benchmarks.results import Result
from collector.model.batch import Batch
from collector.model.originals import Original
from collector.model.time import HOUR, Window, to_datetime, to_minute
from collector.store import archive
from collector.store.database import Database
from collector.store.values import writer

_TARGET = 16.0
_START = to_minute(datetime(2025, 6, 1, tzinfo=UTC))
# Every table with its indexes, but for the archive, which archive_for bounds.
_SIZE = """
SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class
WHERE relnamespace = 'collector'::regnamespace AND relkind = 'r'
  AND relname NOT IN ('originals', 'claims')
"""


def run(points: int = 100, hours: int = 48) -> list[Result]:
    """The usual case, the most receipts that there can be, and a small installation."""
    cases = [(points, hours, history.RUN), (points, hours // 4, 1), (10, hours * 2, history.RUN)]
    with history.scratch_server() as server:
        return [
            result
            for number, case in enumerate(cases)
            for result in _measure(history.clone(server, "metering", f"case{number}"), *case)
        ]


def _measure(url: str, points: int, hours: int, minutes: int) -> list[Result]:
    window, noise = Window(_START, _START + hours * HOUR), random.Random(0)
    empty, count = _size(url), 0
    with closing(Database(url)) as database:
        for start in range(*window, minutes):
            batch = _reply(points, Window(start, start + minutes), noise)
            with database.transaction() as tx:
                statement = archive.keep(tx, Original("speed", b"", batch.now))
                count += writer.write(tx, statement, batch).new
    rows = _size(url) - empty
    history.pack(url, window.end)
    return [
        Result(f"{points} points, a reply every {minutes} min: as rows", rows / count, "bytes"),
        Result("  packed", (_size(url) - empty) / count, "bytes", _TARGET),
    ]


def _reply(points: int, window: Window, noise: random.Random) -> Batch:
    """Values of up to 50 MW whose every digit is random, and of which 1% are estimates."""
    batch = Batch(to_datetime(window.end))
    for number in range(points):
        for product in history.PRODUCTS:
            curve = batch.curve(history.code(number), product, 1)
            for start in range(*window):
                curve.add(
                    start, noise.uniform(0, 50_000), "A03" if noise.random() < 0.01 else "A04"
                )
    return batch


def _size(url: str) -> int:
    with psycopg.connect(url) as connection:
        [(size,)] = connection.execute(_SIZE)
    return int(size)
