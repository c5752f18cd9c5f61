"""A cycle's overhead at 2,700 points: load the coverage, plan, refresh the metrics."""

import time
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from random import Random
from statistics import median

from benchmarks import history, timing
from benchmarks.results import Result
from benchmarks.rig import START, Rig
from collector.model.spans import Spans
from collector.model.time import DAY, HOUR, to_minute
from collector.model.values import Series
from collector.rte.planning.memory import Frontier
from collector.rte.planning.planner import next_call
from collector.store.multirange import to_sql
from collector.store.values import series
from collector.store.values.watermarks import Move, Watermarks

_HOLES = 5
_GAPS = f"""
SET collector.now = '{START}';
SELECT source, cause, count(*), sum(gap_end - gap_start) FROM metering.gaps GROUP BY 1, 2
"""
_FOLLOW = """
UPDATE collector.follows
SET asked = %s, first_seen = %s, tried_at = %s, reviewed = %s, changed = pg_current_xact_id()
WHERE point = %s
"""


def run(rounds: int = 15) -> list[Result]:
    with history.scratch_server() as server, closing(Rig(server.url(), 2700)) as rig:
        fragment(rig)
        cold = _overhead(rig)
        overheads, replies = [], []
        for number in range(rounds):
            # Each reply goes to another hundred points, whose coverage must then be loaded again.
            replies.append(rig.store(rig.window(0), rig.points[100 * number :][:100]))
            overheads.append(_overhead(rig))
        gaps = {str(jit): timing.Query(server.url(), _GAPS, jit) for jit in (True, False)}
        with_jit, without = timing.best(gaps, {}, 3).values()
    with history.scratch_server() as server, closing(Rig(server.url(), 100)) as rig:
        reply = median(rig.store(rig.window(number), rig.points) for number in range(rounds))
    return [
        Result("A cycle's overhead at 2,700 fragmented points", 1000 * median(overheads), "ms"),
        Result("  beside storing one reply there", median(overheads) / median(replies), "times", 1),
        Result("  beside storing one reply at 100 points", median(overheads) / reply, "times", 1),
        Result("  the first after a start, beside the same", cold / reply, "times"),
        Result("metering.gaps there, grouped, with jit = off", 1000 * without.seconds, "ms"),
        Result("  with PostgreSQL's default JIT", with_jit.seconds / without.seconds, "times", 1.2),
    ]


def _overhead(rig: Rig) -> float:
    began = time.perf_counter()
    assert next_call(rig.worker.cycle.situation())
    rig.refresh()
    return time.perf_counter() - began


def fragment(rig: Rig) -> None:
    """Give each point doubtful holes of its own, and each group an hour or so that is unread."""
    random, now = Random(0), to_minute(START)
    # Live reading is up to date, so the planner has to look further down its rules.
    read_at = START + timedelta(seconds=30)
    read = dict.fromkeys(rig.points, Frontier(now - 10, 10, now - 10, now + 0.5, now + 0.5))
    rig.worker.cycle.ledger.update(lambda c: replace(c, memory=replace(c.memory, frontiers=read)))
    with rig.database.transaction(None) as tx:
        ids = series.identify(
            tx, [Series(p, product, 1) for p in rig.points for product in history.PRODUCTS]
        )
        moves = []
        for index, point in enumerate(rig.points):
            outage = now - 10 * HOUR + index // 100
            asked = settled = Spans.of(now - 36 * HOUR, now - 35) - Spans.of(outage, outage + HOUR)
            for start in (
                random.randrange(now - DAY - 8 * HOUR, now - HOUR) for _ in range(_HOLES)
            ):
                settled -= Spans.of(start, start + random.randint(1, 20))
            tx.execute(_FOLLOW, (to_sql(asked), now - 2 * DAY, read_at, now, point))
            moves += [
                Move(ids[Series(point, product, 1)], asked, settled, settled, settled)
                for product in history.PRODUCTS
            ]
        Watermarks(tx).move(moves)
        tx.execute("ANALYZE")
