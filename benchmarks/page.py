"""The status page at 2,700 points that all have gaps, beside one reading of metering.gaps."""

import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from statistics import median

from benchmarks import history, overhead
from benchmarks.results import Result
from benchmarks.rig import START, Rig
from collector.export.download import values_of
from collector.model.time import DAY, Window, to_minute, to_text
from collector.monitor.page import StatusPage
from collector.monitor.server import Request


def run(rounds: int = 5) -> list[Result]:
    now = to_minute(START)
    with history.scratch_server() as server, closing(Rig(server.url(), 2700)) as rig:
        history.collect(server.url(), 1, Window(now - 7 * DAY, now))
        overhead.fragment(rig)
        rig.refresh()
        state = rig.context.metrics.state
        state.database_up = True
        page = StatusPage(
            rig.settings.http, rig.database, state, values_of, 60, workers=lambda: [rig.worker]
        )

        def load(**query: str) -> None:
            assert page(Request(query, {"host": "localhost"})).status == 200

        def read_gaps() -> None:
            with rig.database.transaction() as tx:
                tx.execute("SELECT * FROM metering.gaps").fetchall()

        followed, full = rig.points[0], history.code(0)
        works: dict[str, Callable[[], None]] = {
            "The overview": load,
            "A search": partial(load, q="rte missing"),
            "A point's gaps, with a minute explained": partial(
                load, point=followed, at=to_text(now - 600)
            ),
            "A point's 48 hours of 4 one-minute curves": partial(load, point=full),
            "The same over 7 days": partial(load, point=full, hours="168"),
            "Those 7 days as CSV": partial(load, point=full, hours="168", format="csv"),
        }
        baseline, took = _seconds(read_gaps, rounds), {}
        for name, work in works.items():
            took[name] = _seconds(work, rounds)
    return [
        Result("Reading metering.gaps at 2,700 fragmented points", 1000 * baseline, "ms"),
        *(Result(f"  {name}", seconds / baseline, "times", 2) for name, seconds in took.items()),
    ]


def _seconds(work: Callable[[], None], rounds: int) -> float:
    def once() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return median(once() for _ in range(rounds))
