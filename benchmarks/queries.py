"""The analysts' queries, beside the last release and hand-written ones on a plain indexed table."""

from datetime import datetime, timedelta

import psycopg

from benchmarks import history, previous, timing
from benchmarks.results import Result
from benchmarks.timing import Query
from collector.model.time import DAY, PARIS, Window, floor, to_minute
from collector.store.private.server import PrivatePostgres

_START = datetime(2025, 6, 2, tzinfo=PARIS)
_POINTS, _DAYS, _OLDER_DAYS = 100, 7, 35

# What an engineer would build without collector. It is given a list of its series too, without
# which no query could find the latest values quickly.
_PLAIN = """
SET LOCAL max_parallel_workers_per_gather = 0;  -- This keeps the order of the rows.
CREATE TABLE plain AS
SELECT s.point, s.product, v.ts, v.value, v.quality
FROM collector.value_rows v
JOIN collector.series s ON s.id = v.series_id;
ALTER TABLE plain ADD PRIMARY KEY (point, product, ts);
CREATE INDEX ON plain (ts);
CREATE TABLE plain_series AS SELECT point, product FROM collector.series
"""
_WEEK = "point = %(point)s AND ts >= %(start)s AND ts < %(end)s"
_DAY = "ts >= %(day)s AND ts < %(next_day)s"
_SUMS = "sum(value) / 60, avg(value), max(value), count(value)"
_QUARTERS = f"""
SELECT point, product, date_bin('15 minutes', ts, '2000-01-01Z'), {_SUMS}
FROM plain WHERE {_DAY} AND quality <> 'A05' GROUP BY 1, 2, 3
"""
_RAW_DAY = "All points' day of values"
QUERIES = {
    "latest": (
        "SELECT * FROM metering.latest",
        """
        SELECT v.*, now() - v.ts FROM plain_series s, LATERAL (
            SELECT * FROM plain WHERE point = s.point AND product = s.product AND value IS NOT NULL
            ORDER BY ts DESC LIMIT 1
        ) v
        """,
    ),
    "One point's week of values": (
        f"SELECT product, ts, value, quality FROM metering.measurements WHERE {_WEEK}",
        f"SELECT product, ts, value, quality FROM plain WHERE {_WEEK}",
    ),
    "One point's week, energy() by day": (
        "SELECT * FROM metering.energy('1 day', %(start)s, %(end)s, ARRAY[%(point)s])",
        f"""
        SELECT product, date_trunc('day', ts, 'Europe/Paris'), {_SUMS}
        FROM plain WHERE {_WEEK} AND quality <> 'A05' GROUP BY 1, 2
        """,
    ),
    "All points' day, energy() by quarter-hour": (
        "SELECT * FROM metering.energy('15 minutes', %(day)s, %(next_day)s)",
        _QUARTERS,
    ),
    "All points' day, quarter_hours": (
        f"SELECT * FROM metering.quarter_hours WHERE {_DAY}",
        _QUARTERS,
    ),
    _RAW_DAY: (
        f"SELECT point, product, ts, value, quality FROM metering.measurements WHERE {_DAY}",
        f"SELECT point, product, ts, value, quality FROM plain WHERE {_DAY}",
    ),
}
ARGUMENTS = {
    "point": history.code(1),
    "start": _START,
    "end": _START + timedelta(days=_DAYS),
    "day": _START + timedelta(days=3),
    "next_day": _START + timedelta(days=4),
}


def run(rounds: int = 3) -> list[Result]:
    with history.scratch_server() as server:
        build(server)
        return [result for name in QUERIES for result in measure(server, name, rounds)]


def build(server: PrivatePostgres) -> None:
    """A database for each state of the same curves. The plain table lies beside the old rows."""
    start = to_minute(_START)
    week, midnight = Window(start, start + _DAYS * DAY), floor(start, DAY)
    history.collect(history.clone(server, "metering", "rows"), _POINTS, week)
    previous.call(history.collect, previous.create(server, "old_rows"), _POINTS, week)
    for name in ("rows", "old_rows"):
        history.settle(server.url(name))
    history.pack(history.clone(server, "rows", "packed"), week.end)
    previous.call(history.pack, history.clone(server, "old_rows", "old_packed"), week.end)
    older = Window(midnight - _OLDER_DAYS * DAY, midnight)
    history.add_packed(history.clone(server, "packed", "longer"), _POINTS, older)
    with psycopg.connect(server.url("old_rows")) as connection:
        connection.execute(_PLAIN)
    for name in ("old_rows", "packed", "old_packed", "longer"):
        history.settle(server.url(name))


def measure(server: PrivatePostgres, name: str, rounds: int) -> list[Result]:
    ours, plain = QUERIES[name]
    states = ("rows", "old_rows", "packed", "old_packed", "longer")
    # Ours must bear PostgreSQL's default JIT, while the plain table is spared it.
    queries = {state: Query(server.url(state), ours) for state in states}
    queries["plain"] = Query(server.url("old_rows"), plain, jit=False)
    # A quick query needs more rounds for its best to be steady.
    timings = timing.best(queries, ARGUMENTS, rounds if name.startswith("All") else 10 * rounds)
    assert len({found.rows for found in timings.values()}) == 1, f"{name}: {timings}"
    took = {state: found.seconds for state, found in timings.items()}
    target = 1.5 if name == _RAW_DAY else 2
    return [
        Result(f"{name}: on a plain table", 1000 * took["plain"], "ms"),
        Result("  as rows, beside it", took["rows"] / took["plain"], "times", 2),
        previous.beside(took["rows"] / took["old_rows"]),
        Result("  packed, beside it", took["packed"] / took["plain"], "times", target),
        previous.beside(took["packed"] / took["old_packed"]),
        Result("    with six times the history", took["longer"] / took["packed"], "times", 1.25),
    ]
