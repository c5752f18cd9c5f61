"""The views for BI tools beside their functions, and anomalies() beside energy()."""

from datetime import datetime, timedelta

import psycopg

from benchmarks import history, timing
from benchmarks.results import Result
from benchmarks.timing import Query
from collector.model.time import DAY, PARIS, Window, floor, to_minute

_POINTS, _DAYS = 100, 32
_END = datetime(2025, 7, 1, tzinfo=PARIS)
_PORTFOLIO = """
INSERT INTO collector.portfolios VALUES ('all');
INSERT INTO collector.members SELECT DISTINCT 'all', point, 1 FROM collector.series
"""
_DAY = "ts >= %(day)s AND ts < %(end)s"
_VIEWS = {
    f"days WHERE {_DAY}": "energy('1 day', %(day)s, %(end)s)",
    f"positions WHERE portfolio = 'all' AND {_DAY}": (
        "estimated_portfolio('all', '15 minutes', %(day)s, %(end)s)"
    ),
}
_RANGES = {"month": _END - timedelta(days=30), "day": _END - timedelta(days=1), "end": _END}


def run(rounds: int = 5) -> list[Result]:
    end, results = floor(to_minute(_END), DAY) + DAY, []
    with history.scratch_server() as server:
        short, long = (history.clone(server, "metering", name) for name in ("short", "long"))
        for url, days in ((short, _DAYS // 10), (long, _DAYS)):
            history.add_packed(url, _POINTS, Window(end - days * DAY, end))
            with psycopg.connect(url) as connection:
                connection.execute(_PORTFOLIO)
            history.settle(url)
        for view, function in _VIEWS.items():
            rivals = {"function": (short, function), "view": (short, view), "long": (long, view)}
            called, browsed, older = _seconds(rivals, rounds)
            results += [
                Result(f"A day of {view.split()[0]}", browsed / called, "times the function", 1.5),
                Result("  with ten times the history", older / browsed, "times", 1.25),
            ]
        month = ("anomalies(%(month)s, %(end)s)", "energy('1 hour', %(month)s, %(end)s)")
        odd, hours = _seconds({call: (long, call) for call in month}, 2)
    return [*results, Result("A month's anomalies()", odd / hours, "times energy() by hour", 3)]


def _seconds(rivals: dict[str, tuple[str, str]], rounds: int) -> list[float]:
    queries = {n: Query(url, f"SELECT * FROM metering.{what}") for n, (url, what) in rivals.items()}
    return [found.seconds for found in timing.best(queries, _RANGES, rounds).values()]
