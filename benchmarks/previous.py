"""Release 1.0.0, installed from the repository's history, to measure against."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import cache
from pathlib import Path

import psycopg

from benchmarks import history
from collector.model.time import DAY, Window, to_datetime
from collector.store.database import Transaction
from collector.store.private.server import PrivatePostgres

_COMMIT = "8a0541538c3d94ee5600911a6d0eaab5781a8f94"
_ROOT = Path(__file__).parents[1]
_MONTH = """
CREATE TABLE IF NOT EXISTS collector.value_rows_{0:%Y_%m} PARTITION OF collector.value_rows
FOR VALUES FROM ('{0:%Y-%m}-01Z') TO ('{1:%Y-%m}-01Z')
"""
_STORE = """
import gc, sys
from benchmarks.rig import Rig
rig = Rig(sys.argv[1], 100)
gc.freeze()
for number in sys.stdin:
    print(rig.store(rig.window(int(number)), rig.points), flush=True)
"""
_SHIFTS = "generate_series(1440, %(days)s * 1440, 1440) shift"
_REPEAT = (
    f"""
    INSERT INTO collector.value_packs
    SELECT series_id, hour - shift, held, receipt_runs, quality_runs, thousandths, large, receipts,
           qualities
    FROM collector.value_packs, {_SHIFTS} ORDER BY hour / 1440 - shift / 1440, series_id, hour
    """,
    f"""
    INSERT INTO collector.packed_steps
    SELECT collector.to_ts(hour + slot - shift), hour - shift, slot
    FROM collector.packed_steps, {_SHIFTS} ORDER BY 1
    """,
)


@cache
def _installed() -> Path:
    """It shares this environment's libraries."""
    folder = _ROOT / "build" / "collector-1.0.0"
    if not (folder / "benchmarks").is_dir():
        shutil.rmtree(folder, ignore_errors=True)
        archive = subprocess.check_output(["git", "archive", _COMMIT], cwd=_ROOT)
        with (
            tempfile.TemporaryDirectory() as source,
            tarfile.open(fileobj=io.BytesIO(archive)) as tar,
        ):
            tar.extractall(source)
            install = ["pip", "install", "--quiet", "--no-deps", "--target", str(folder), source]
            subprocess.run([sys.executable, "-m", *install], check=True)
            shutil.copytree(Path(source, "benchmarks"), folder / "benchmarks")
    return folder


def _python(*arguments: str) -> list[str]:
    """A command in which `collector` is 1.0.0. It needs `_environment()`."""
    return [sys.executable, "-P", *arguments]


def _environment() -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(_installed())}


def collector(url: str, *arguments: str) -> None:
    """Run one of its commands. Its `compact` packs every value."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "config.toml")
        config.write_text(f'database.url = "{url}"\nstorage.compact_after = "1h"')
        command = _python("-m", "collector", *arguments, "--config", str(config))
        subprocess.run(command, env=_environment(), check=True, stdout=subprocess.DEVNULL)


@contextmanager
def storing(url: str) -> Iterator[Callable[[int], float]]:
    """A function that has its cycle store the reply of a window's number, and gives the seconds."""
    pipe = subprocess.PIPE
    command = _python("-c", _STORE, url)
    with subprocess.Popen(command, env=_environment(), stdin=pipe, stdout=pipe, text=True) as rig:

        def store(number: int) -> float:
            assert rig.stdin
            assert rig.stdout
            print(number, file=rig.stdin, flush=True)
            return float(rig.stdout.readline())

        yield store


def create(server: PrivatePostgres, name: str) -> str:
    """The URL of a new, empty database of its own."""
    url = history.clone(server, "template0", name)
    collector(url, "migrate")
    with psycopg.connect(url) as connection:
        assert connection.execute("TABLE collector.alembic_version").fetchall() == [("0001",)]
    return url


def collect(
    url: str, points: int, window: Window, curves: str = history.RANDOM, run: int = history.RUN
) -> None:
    with Transaction.connect(url) as tx:
        for minute in (*range(*window, DAY), window.end - 1):
            month = to_datetime(minute).replace(day=1)
            tx.execute(_MONTH.format(month, month + timedelta(days=31)))
        history.fill(tx, points, window, curves, run, has_feed=False)


def collect_packed(url: str, points: int, window: Window, curves: str) -> None:
    """Fill an empty database with whole UTC days, by packing the last one and repeating that."""
    collect(url, points, Window(window.end - DAY, window.end), curves)
    collector(url, "compact")
    with Transaction.connect(url) as tx:
        for statement in _REPEAT:
            tx.execute(statement, {"days": window.minutes // DAY - 1})
        tx.execute(history.HOLD, window)
