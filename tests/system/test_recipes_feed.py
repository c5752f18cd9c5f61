"""The consumer of docs/feed.md, run as a program of its own."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

from tests.support.analysis import configure
from tests.support.commands import eventually
from tests.support.manual import blocks
from tests.support.values import POINT, curve, store

START = "2025-03-03T10:00"
MEASUREMENTS = """
SELECT point, product, 1, extract(epoch FROM ts)::bigint, value, quality FROM metering.measurements
"""


def test_consumer_keeps_its_copy_through_corrections_a_kill_and_a_foreign_cursor(
    database, url, sql, tmp_path
):
    @contextmanager
    def consumer():
        [code] = blocks("feed.md", "python")
        environment = os.environ | {"METERING_URL": f"{url}&options=-crole%3Dmetering_reader"}
        with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, env=environment) as child:
            try:
                yield
            finally:
                child.kill()

    def copy(statement):
        with closing(sqlite3.connect(tmp_path / "copy.sqlite", timeout=60)) as target, target:
            return target.execute(statement).fetchall()

    def assert_level(values):
        """It polls only every five minutes, so it must have listened."""
        eventually(lambda: copy("SELECT 1 FROM sqlite_master WHERE name = 'progress'"))
        eventually(lambda: copy("SELECT * FROM progress") == sql("SELECT metering.last_change()"))
        assert sorted(copy("SELECT * FROM copy")) == sorted(sql(MEASUREMENTS))
        assert [value for (value,) in copy("SELECT value FROM copy ORDER BY ts")] == values

    statement, _ = store(database, curve(START, [1, (2, "A05"), 3]))
    with consumer():
        assert_level([1, 2, 3])
        store(database, curve(START, [1, 20]))
        assert_level([1, 20, 3])
    store(database, curve(START, [1]), again=statement)
    configure(database, f"points.{POINT}.inverted = true")
    with consumer():
        assert_level([1, 20])
    copy("UPDATE progress SET cursor = cursor + 1")
    copy("INSERT INTO copy VALUES ('lost in a restore', 'voltage', 1, 0, 230, NULL)")
    with consumer():
        assert_level([1, 20])
