"""What `status`, the page, a start and a cycle cost after 1,100 days, beside 3."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from benchmarks import history
from benchmarks.results import Result
from benchmarks.rig import START, Rig
from collector.cli.providers import PROVIDERS
from collector.config.settings import StorageSettings
from collector.daemon import overview
from collector.export.download import values_of
from collector.model.spans import Spans
from collector.model.time import DAY, HOUR, to_minute
from collector.model.values import Series
from collector.monitor.page import StatusPage
from collector.monitor.server import Request
from collector.rte.planning.planner import next_call
from collector.rte.worker import RteWorker
from collector.store.compaction import compactor
from collector.store.multirange import to_sql
from collector.store.values import series
from collector.store.values.watermarks import Move, Watermarks

_FOLLOW = """
UPDATE collector.follows
SET asked = %s, since = %s, first_seen = %s, reviewed = %s, changed = pg_current_xact_id()
"""


def run(points: int = 1000, rounds: int = 5) -> list[Result]:
    with history.scratch_server() as server, ExitStack() as stack:
        works = []
        for days in (3, 1100):
            url = history.clone(server, "metering", f"days_{days}")
            rig = stack.enter_context(closing(Rig(url, points)))
            _age(rig, days)
            history.settle(url)
            works.append(_works(rig))
        results = []
        for name in works[0]:
            turns = [[_seconds(each[name]) for each in works] for _ in range(rounds)]
            young, old = map(min, zip(*turns, strict=True))
            work = f"{name}, {1000 * old:.0f} ms at 1,100 days"
            results.append(Result(work, old / young, "times that at 3", 1.5))
        return results


def _age(rig: Rig, days: int) -> None:
    """Each point has a hole of ten minutes a day, which has expired."""
    now = to_minute(START)
    start = now - days * DAY
    asked = Spans.of(start, now - 35)
    with rig.database.transaction(None) as tx:
        tx.execute(_FOLLOW, (to_sql(asked), start, start, now))
        for number, point in enumerate(rig.points):
            holes = range(start + HOUR + number, now - 2 * DAY, DAY)
            held = asked - Spans(tuple(edge for hole in holes for edge in (hole, hole + 10)))
            ids = series.identify(tx, [Series(point, product, 1) for product in history.PRODUCTS])
            Watermarks(tx).move([Move(id_, held, held, held, held) for id_ in ids.values()])
    compactor.compact(rig.database, StorageSettings())


def _works(rig: Rig) -> dict[str, Callable[[], object]]:
    rig.refresh()
    state = rig.context.metrics.state
    state.database_up = True
    page = StatusPage(
        rig.settings.http, rig.database, state, values_of, 60, workers=lambda: [rig.worker]
    )

    def start() -> None:
        worker = RteWorker("speed", rig.context)
        worker.register()
        next_call(worker.cycle.situation())

    def load() -> None:
        assert page(Request({}, {"host": "localhost"})).status == 200

    return {
        "status": lambda: overview.read(rig.settings, PROVIDERS, rig.database),
        "The page": load,
        "The metrics": rig.refresh,
        "A start": start,
        "A cycle's planning": lambda: next_call(rig.worker.cycle.situation()),
    }


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
