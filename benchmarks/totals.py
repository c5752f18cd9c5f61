"""energy() and portfolio() over a year that release 1.0.0 packed, before and after the upgrade."""

import time
from datetime import datetime

import psycopg

from benchmarks import history, previous, timing
from benchmarks.results import Result
from benchmarks.timing import Query
from collector.model.time import DAY, PARIS, Window, ceil, floor, to_minute
from collector.store.private.server import PrivatePostgres

_POINTS = 2
_YEAR = {"start": datetime(2024, 1, 1, tzinfo=PARIS), "end": datetime(2025, 1, 1, tzinfo=PARIS)}
_PORTFOLIO = """
INSERT INTO collector.portfolios VALUES ('all');
INSERT INTO collector.members SELECT DISTINCT 'all', point, 1 FROM collector.series
"""
_CALLS = {
    "energy": "energy('{}', %(start)s, %(end)s)",
    "portfolio": "portfolio('all', '{}', %(start)s, %(end)s)",
}
_QUICK = 0.5
"""Seconds. A query that is quicker gets more rounds, since planning weighs on its first one."""
_SPEEDUPS = {"1 month": 50, "1 day": 50, "1 hour": 8, "15 minutes": 1}


def run(rounds: int = 2) -> list[Result]:
    with history.scratch_server() as server:
        return [build(server), *measure(server, rounds)]


def build(server: PrivatePostgres) -> Result:
    days = Window(floor(to_minute(_YEAR["start"]), DAY), ceil(to_minute(_YEAR["end"]), DAY))
    url = previous.create(server, "old_year")
    previous.collect_packed(url, _POINTS, days, history.RANDOM)
    with psycopg.connect(url) as connection:
        connection.execute(_PORTFOLIO)
    history.settle(url)
    url = history.clone(server, "old_year", "year")
    began = time.perf_counter()
    history.upgrade(url)
    speed = _POINTS * len(history.PRODUCTS) * days.minutes / (time.perf_counter() - began)
    history.settle(url)
    return Result("The upgrade converts", speed / 1000, "thousand values/s")


def measure(server: PrivatePostgres, rounds: int) -> list[Result]:
    results = []
    for function, call in _CALLS.items():
        for step, target in _SPEEDUPS.items():
            text = f"SELECT * FROM metering.{call.format(step)}"
            queries = {name: Query(server.url(name), text) for name in ("old_year", "year")}
            old, new = timing.best(queries, _YEAR, rounds).values()
            assert old.rows == new.rows
            if new.seconds < _QUICK:
                new = min(new, timing.best({"year": queries["year"]}, _YEAR, 6)["year"])
            results += [
                Result(
                    f"{function}() by {step}, for each point", 1e3 * new.seconds / _POINTS, "ms"
                ),
                Result("  faster than 1.0.0", old.seconds / new.seconds, "times", at_least=target),
            ]
    days = f"SELECT * FROM metering.{_CALLS['energy'].format('1 day')}"
    texts = (
        days,
        f"{days} WHERE product = 'active_withdrawn'",
        days.replace(")s)", ")s, NULL, now())"),
    )
    queries = {text: Query(server.url("year"), text) for text in texts}
    four, one, as_of = (found.seconds for found in timing.best(queries, _YEAR, 10).values())
    return [
        *results,
        Result("A filter on one product, beside all four", one / four, "times", 0.4),
        Result("With as_of, beside without", as_of / four, "times"),
    ]
