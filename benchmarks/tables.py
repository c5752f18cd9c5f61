"""`collector import` of a plain table, beside a bare COPY. Then totals with a second stage."""

import os
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psycopg

from benchmarks import history, timing
from benchmarks.apart import apart
from benchmarks.results import Result
from benchmarks.timing import Query

_POINTS = 100
_START = datetime(2025, 1, 1, tzinfo=UTC)
_FLAGS = """
--time-column time --point-column point --value-column kw
--product active_withdrawn --step 1m --stamp start --unit kW
"""
_ROWS = """
COPY (SELECT 30000000000000 + point AS point, to_char(ts, 'YYYY-MM-DD"T"HH24:MI:SS"Z"') AS time,
             (random() * 5e4)::integer AS kw
      FROM {order}) TO STDOUT (FORMAT csv, HEADER)
"""
_BY_POINT = "(SELECT generate_series(1, {points}) OFFSET 0) p (point), LATERAL {times} t (ts)"
_BY_TIME = "{times} t (ts), LATERAL (SELECT generate_series(1, {points}), ts OFFSET 0) p (point, _)"
_TIMES = "(SELECT generate_series(timestamp '2025-01-01', timestamp '{last}', '1 minute') OFFSET 0)"
_MONTH = "'2025-02-01 Europe/Paris', '2025-03-01 Europe/Paris'"
_PLAIN = "CREATE TABLE plain (point text, ts timestamptz, value float8, PRIMARY KEY (point, ts))"
_SIZE = """
SELECT sum(pg_total_relation_size(oid))::float8 FROM pg_class
WHERE relnamespace = 'collector'::regnamespace AND relkind = 'r'
"""


def run(values: int = 10_000_000) -> list[Result]:
    results = []
    with history.scratch_server() as server, tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "table.csv")
        _write(server.url(), file, values // 10, _BY_POINT)
        tenth, least = apart(_import, history.clone(server, "metering", "tenth"), file)
        for name, order in (("time", _BY_TIME), ("point", _BY_POINT)):
            _write(server.url(), file, values, order)
            seconds, memory = apart(_import, history.clone(server, "metering", name), file)
            copy = _copy(history.clone(server, "template0", f"plain_{name}"), file)
            results += [
                Result(f"Importing {values:,} values, sorted by {name}", seconds, "s"),
                Result("  beside a bare COPY", seconds / copy, "times", 1),
                Result("  its peak memory", memory, "MB", 400),
            ]
        results += [
            Result("  beside a tenth of the values", seconds / tenth, "times", 11),
            Result("  its memory, beside the same", memory / least, "times"),
        ]
        both = history.clone(server, "point", "both")
        _write(server.url(), file, values, _BY_POINT)
        _import(both, file, "--stage", "validated")
        return results + _stages(server.url(), server.url("point"), both)


def _write(url: str, file: Path, values: int, order: str) -> None:
    last = _START + timedelta(minutes=values // _POINTS - 1)
    times = _TIMES.format(last=f"{last:%Y-%m-%d %H:%M}")
    query = _ROWS.format(order=order.format(points=_POINTS, times=times))
    with (
        psycopg.connect(url) as connection,
        connection.cursor().copy(query) as copy,
        file.open("wb") as output,
    ):
        output.writelines(copy)


def _import(url: str, file: Path, *more: str) -> tuple[float, float]:
    """The seconds that the whole command takes, and its peak memory in MB."""
    config = file.with_suffix(".toml")
    config.write_text(f'database.url = "{url}"')
    command = ["import", str(file), "--config", str(config), *_FLAGS.split(), *more]
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "collector", *command], stdout=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1000


def _copy(url: str, file: Path) -> float:
    with psycopg.connect(url) as connection, file.open("rb") as text:
        connection.execute(_PLAIN)
        began = time.perf_counter()
        with connection.cursor().copy("COPY plain FROM STDIN (FORMAT csv, HEADER)") as copy:
            while block := text.read(2**20):
                copy.write(block)
        connection.commit()
        return time.perf_counter() - began


def _stages(empty: str, raw: str, both: str) -> list[Result]:
    sizes = []
    for url in (empty, raw, both):
        history.settle(url)
        with psycopg.connect(url) as connection:
            sizes += [size for (size,) in connection.execute(_SIZE)]
    disk = (sizes[2] - sizes[0]) / (sizes[1] - sizes[0])
    results = [Result("Disk with both stages, beside raw alone", disk, "times", 2.2)]
    for step in ("1 day", "1 hour", "15 minutes"):
        text = f"SELECT * FROM metering.energy('{step}', {_MONTH})"
        one, two = timing.best({url: Query(url, text) for url in (raw, both)}, {}, 2).values()
        assert one.rows == two.rows > 0
        work = f"  a month's energy() by {step}"
        results.append(Result(work, two.seconds / one.seconds, "times", 2.5))
    return results
