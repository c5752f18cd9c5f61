"""The analysts' queries, beside hand-written ones on a plain indexed table.

The full size needs about 10 GB of disk.
"""

import time
from contextlib import ExitStack
from datetime import datetime, timedelta
from typing import Any

import psycopg

from benchmarks import history
from benchmarks.results import Result
from collector.model.time import DAY, PARIS, Window, to_minute
from collector.store.database import Transaction
from collector.store.private.server import PrivatePostgres

_TARGET = 2.0
_START = datetime(2025, 6, 1, tzinfo=PARIS)

# What an engineer would build without collector. It is given a list of its series too, without
# which no query could find the latest values quickly.
_PLAIN = """
CREATE TABLE plain AS
SELECT s.point, s.product, v.ts, v.value, v.quality
FROM collector.value_rows v
JOIN collector.series s ON s.id = v.series_id;
ALTER TABLE plain ADD PRIMARY KEY (point, product, ts);
CREATE INDEX ON plain (ts);
CREATE TABLE plain_series AS SELECT point, product FROM collector.series
"""
_MONTH = "point = %(point)s AND ts >= %(start)s AND ts < %(end)s"
_DAY = "ts >= %(day)s AND ts < %(next_day)s"
_SUMS = "sum(value) / 60, avg(value), max(value), count(value)"
_QUARTERS = f"""
SELECT point, product, date_bin('15 minutes', ts, '2000-01-01Z'), {_SUMS}
FROM plain WHERE {_DAY} AND quality <> 'A05' GROUP BY 1, 2, 3
"""
_QUERIES = {
    "latest": (
        "SELECT * FROM metering.latest",
        """
        SELECT v.*, now() - v.ts FROM plain_series s, LATERAL (
            SELECT * FROM plain WHERE point = s.point AND product = s.product AND value IS NOT NULL
            ORDER BY ts DESC LIMIT 1
        ) v
        """,
    ),
    "one point's month, values": (
        f"SELECT product, ts, value, quality FROM metering.measurements WHERE {_MONTH}",
        f"SELECT product, ts, value, quality FROM plain WHERE {_MONTH}",
    ),
    "one point's month, energy() by day": (
        "SELECT * FROM metering.energy('1 day', %(start)s, %(end)s, ARRAY[%(point)s])",
        f"""
        SELECT product, date_trunc('day', ts, 'Europe/Paris'), {_SUMS}
        FROM plain WHERE {_MONTH} AND quality <> 'A05' GROUP BY 1, 2
        """,
    ),
    "all points' day, energy() by quarter": (
        "SELECT * FROM metering.energy('15 minutes', %(day)s, %(next_day)s)",
        _QUARTERS,
    ),
    "all points' day, quarter_hours": (
        f"SELECT * FROM metering.quarter_hours WHERE {_DAY}",
        _QUARTERS,
    ),
}


def run(points: int = 100, days: int = 30, older_days: int = 150, rounds: int = 7) -> list[Result]:
    with history.scratch_server() as server:
        return measure(build(server, points, days, older_days), days, rounds)


def build(server: PrivatePostgres, points: int, days: int, older_days: int) -> dict[str, str]:
    """The URL of a database for each state of the same values, and of the plain table's."""
    start = to_minute(_START)
    recent, older = Window(start, start + days * DAY), Window(start - older_days * DAY, start)
    urls = {"rows": history.clone(server, "metering", "rows")}
    history.collect(urls["rows"], points, recent)
    history.settle(urls["rows"])
    urls["packed"] = history.clone(server, "rows", "packed")
    history.pack(urls["packed"], recent.end)
    for state in ("rows", "packed"):
        url = urls[f"{state}, {older_days} days before"] = history.clone(server, state, f"{state}2")
        history.add_packed(url, points, older)
    urls["plain"] = history.clone(server, "rows", "plain")
    with psycopg.connect(urls["plain"]) as connection:
        connection.execute("SET LOCAL max_parallel_workers_per_gather = 0")  # Keeps the order.
        connection.execute(_PLAIN)
    for url in urls.values():
        history.settle(url)
    return urls


def measure(urls: dict[str, str], days: int, rounds: int) -> list[Result]:
    """The best of several rounds, each of which visits every database in turn."""
    day = _START + timedelta(days=days // 2)
    arguments = {
        "point": history.code(1),
        "start": _START,
        "end": _START + timedelta(days=days),
        "day": day,
        "next_day": day + timedelta(days=1),
    }
    results = []
    with ExitStack() as stack:
        connections = {
            state: stack.enter_context(
                psycopg.connect(url, autocommit=True, prepare_threshold=None)
            )
            for state, url in urls.items()
        }
        for state, connection in connections.items():
            # Ours must bear PostgreSQL's default, while the plain table is spared it.
            connection.execute("SET jit = off" if state == "plain" else "SET jit = on")
        for name, (ours, plain) in _QUERIES.items():
            best = dict.fromkeys(urls, float("inf"))
            for _ in range(rounds):
                counts = set()
                for state, connection in connections.items():
                    seconds, count = _time(
                        connection, plain if state == "plain" else ours, arguments
                    )
                    best[state] = min(best[state], seconds)
                    counts.add(count)
                assert len(counts) == 1, f"{name}: the queries disagree, with {counts} rows"
            baseline = best.pop("plain")
            results.append(Result(f"{name}: on a plain table", 1000 * baseline, "ms"))
            results += [
                Result(f"  {s}", took / baseline, "times", _TARGET) for s, took in best.items()
            ]
    return results


def _time(connection: Transaction, query: str, arguments: dict[str, Any]) -> tuple[float, int]:
    """Until the last row has arrived. Python's conversion of the rows would hide differences."""
    began = time.perf_counter()
    count = connection.execute(query, arguments).rowcount
    return time.perf_counter() - began, count
