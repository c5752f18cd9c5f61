"""One SOAP reply of 12,000 values, from its bytes to the commit, into a table of 3 million rows.

Rivals take turns on each reply. Each round gives a ratio, and their median counts.
"""

import gc
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from datetime import datetime, timedelta
from functools import partial
from statistics import median
from typing import TypeAlias

import psycopg
from lxml import etree

from benchmarks import history, previous, timing
from benchmarks.merging import Merge
from benchmarks.results import Result
from benchmarks.rig import START, Rig
from benchmarks.timing import Query
from collector.model.time import DAY, Window, to_minute
from collector.simulator import Simulator
from collector.store.private.server import PrivatePostgres

Row: TypeAlias = tuple[int, datetime, float, str, int]

_ROWS_A_MINUTE = 400
_NS = "{urn:iec62325.351:tc57wg16:451-4:energyaccountdocument:4:0}"
_PLAIN = """
CREATE TABLE plain (LIKE collector.value_rows INCLUDING ALL);
INSERT INTO plain SELECT * FROM collector.value_rows
"""
_COPY = "COPY plain (series_id, ts, value, quality, receipt_id) FROM STDIN (FORMAT binary)"
_WRITES = "SELECT count(*), max(xmin::text::bigint) FROM collector.value_rows"


def run(rounds: int = 21) -> list[Result]:
    with history.scratch_server() as server, ExitStack() as stack:
        usual = _database(server, "usual", 3_000_000)
        rig = stack.enter_context(closing(Rig(usual, 100)))
        short = _database(server, "small", 300_000)
        small = stack.enter_context(closing(Rig(short, 100)))
        old = stack.enter_context(previous.storing(_database(server, "old", 300_000, old=True)))
        large = stack.enter_context(
            closing(Rig(_database(server, "large", 300_000), 1000, whole=True))
        )
        many = stack.enter_context(closing(Rig(_database(server, "many", 300_000), 1000)))
        plain = stack.enter_context(psycopg.connect(usual, autocommit=True))
        plain.execute(_PLAIN)
        merges = {arrow: stack.enter_context(Merge(usual, arrow=arrow)) for arrow in (False, True)}
        history.settle(usual)
        # As `collector run` does. The rivals share this process, and so the gain.
        gc.freeze()

        times = defaultdict(list)
        for number in range(rounds + 1):
            window = rig.window(number)
            times["fresh"].append(rig.store(window, rig.points))
            times["floor"].append(_timed(partial(_copy, plain), rig.wire.body))
            times["again"].append(rig.store(window, rig.points))
            times["small"].append(small.store(window, small.points))
            times["previous"].append(old(number))
            times["many"].append(many.store(window, many.points[:100]))
            times["large"].append(large.store(window, ()))
            for arrow, merge in merges.items():
                times[f"dlt {arrow}"].append(_timed(merge.load, rig.wire.body))
        before = plain.execute(_WRITES).fetchall()
        rig.store(rig.window(0), rig.points)
        rewrote = plain.execute(_WRITES).fetchall() != before
        polls = _polls(usual, short)

    # The first round creates series and warms caches.
    took = {name: seconds[1:] for name, seconds in times.items()}

    def ratio(one: str, other: str) -> float:
        return median(a / b for a, b in zip(took[one], took[other], strict=True))

    return [
        Result("A reply of 12,000 values, from bytes to commit", 1e3 * median(took["fresh"]), "ms"),
        Result("  beside a bare lxml parse and binary COPY", ratio("fresh", "floor"), "times", 1.6),
        previous.beside(ratio("small", "previous")),
        Result("  dlt's merge beside it", ratio("dlt False", "fresh"), "times", at_least=6),
        Result("  the same with Arrow", ratio("dlt True", "fresh"), "times", at_least=3),
        Result("The same reply again, beside a fresh one", ratio("again", "fresh"), "times", 1),
        Result("  whether it wrote any value row", rewrote, "", 0),
        Result("Ten times the reply", ratio("large", "small"), "times", 10),
        Result("Ten times the points followed", ratio("many", "small"), "times", 10),
        Result("Ten times the history", ratio("fresh", "small"), "times", 10),
        *polls,
    ]


def _polls(long: str, short: str) -> list[Result]:
    """The change feed of two databases that have just stored the same reply."""
    results = []
    for name, behind in (("An empty poll of the feed", 0), ("The poll after that reply", 1)):
        cursor = f"SELECT change FROM collector.changes ORDER BY 1 DESC OFFSET {behind} LIMIT 1"
        text = f"SELECT * FROM metering.changes(({cursor}), metering.last_change())"
        slow, quick = timing.best({url: Query(url, text) for url in (long, short)}, {}, 15).values()
        assert slow.rows == quick.rows == 12_000 * behind
        results += [
            Result(name, 1e3 * quick.seconds, "ms"),
            Result("  with ten times the history", slow.seconds / quick.seconds, "times", 1.25),
        ]
    return results


def parse(body: bytes) -> Iterator[Row]:
    """The least that gives rows: nothing is checked."""
    for number, series in enumerate(etree.fromstring(body).iter(f"{_NS}TimeSeries")):
        start = datetime.fromisoformat(
            series.findtext(f"{_NS}Period/{_NS}timeInterval/{_NS}start", "")
        )
        for index, (_, injected, in_quality, withdrawn, out_quality) in enumerate(
            series.iter(f"{_NS}Point")
        ):
            ts = start + timedelta(minutes=index)
            yield 2 * number + 1, ts, float(injected.text or 0), in_quality.text or "", 1
            yield 2 * number + 2, ts, float(withdrawn.text or 0), out_quality.text or "", 1


def _copy(connection: psycopg.Connection[tuple[object, ...]], rows: Iterator[Row]) -> None:
    with connection.cursor().copy(_COPY) as copy:
        copy.set_types(["int4", "timestamptz", "float8", "text", "int4"])
        for row in list(rows):
            copy.write_row(row)


def _database(server: PrivatePostgres, name: str, rows: int, *, old: bool = False) -> str:
    """With so many rows of the very series that the replies will add to."""
    url = previous.create(server, name) if old else history.clone(server, "metering", name)
    end = to_minute(START) - DAY
    collect = partial(previous.call, history.collect) if old else history.collect
    collect(url, 100, Window(end - rows // _ROWS_A_MINUTE, end))
    with psycopg.connect(url) as connection:
        for number, code in enumerate(Simulator(points=100).world.points):
            connection.execute(
                "UPDATE collector.series SET point = %s WHERE point = %s",
                (code, history.code(number)),
            )
    history.settle(url)
    return url


def _timed(write: Callable[[Iterator[Row]], None], body: bytes) -> float:
    began = time.perf_counter()
    write(parse(body))
    return time.perf_counter() - began
