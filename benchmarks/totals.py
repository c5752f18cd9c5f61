"""energy() and portfolio() over a packed year, before and after an upgrade."""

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
_STEPS = ("1 month", "1 day", "1 hour", "15 minutes")


def run(rounds: int = 4) -> list[Result]:
    with history.scratch_server() as server:
        build(server)
        return measure(server, rounds)


def build(server: PrivatePostgres) -> None:
    days = Window(floor(to_minute(_YEAR["start"]), DAY), ceil(to_minute(_YEAR["end"]), DAY))
    url = previous.create(server, "old_year")
    previous.call(history.add_packed, url, _POINTS, days)
    with psycopg.connect(url) as connection:
        connection.execute(_PORTFOLIO)
    history.settle(url)
    url = history.clone(server, "old_year", "year")
    history.upgrade(url)
    history.settle(url)


def measure(server: PrivatePostgres, rounds: int) -> list[Result]:
    results = []
    for function, call in _CALLS.items():
        for step in _STEPS:
            text = f"SELECT * FROM metering.{call.format(step)}"
            queries = {name: Query(server.url(name), text) for name in ("old_year", "year")}
            old, new = timing.best(queries, _YEAR, rounds).values()
            assert old.rows == new.rows
            results += [
                Result(
                    f"{function}() by {step}, for each point", 1e3 * new.seconds / _POINTS, "ms"
                ),
                previous.beside(new.seconds / old.seconds),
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
