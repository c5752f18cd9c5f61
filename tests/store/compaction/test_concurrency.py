import subprocess
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from collector.model.spans import Spans
from collector.model.time import to_minute
from collector.store.compaction import compactor
from collector.store.values import partitions
from tests.support.analysis import pack
from tests.support.commands import COMMAND, eventually, write_settings
from tests.support.values import at, curve, store

START = "2025-03-01T10:00"
TOTAL = "SELECT count(*), sum(value) FROM metering.measurements"
WAITING = """
SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'
"""


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(compactor, "_GRACE", 0.01)


def attached(database):
    with database.transaction() as tx:
        return [*map(partitions.name, partitions.attached(tx))]


def fill(database, points, steps):
    batch = None
    for number in range(points):
        batch = curve(START, [1] * steps, point=f"P{number}", into=batch)
    store(database, batch)


def test_disk_space_comes_back(database, sql):
    size = """
        SELECT sum(pg_total_relation_size(oid)) FROM pg_class
        WHERE relnamespace = 'collector'::regnamespace AND relkind = 'r'
    """
    [(empty,)] = sql(size)
    fill(database, 40, 1440)
    [(rows,)] = sql(size)
    assert pack(database).in_use == []
    [(packs,)] = sql(size)
    assert (packs - empty) / (40 * 1440) < 8 < 80 < (rows - empty) / (40 * 1440)


@pytest.mark.usefixtures("impatient")
def test_old_snapshot_that_has_read_nothing_yet_still_sees_every_value(database, url):
    fill(database, 2, 100)
    with psycopg.connect(url) as analyst:
        analyst.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
        analyst.execute("SELECT 1")
        done = pack(database)
        assert (done.packed, done.in_use) == (200, ["2025-03-01"])
        assert analyst.execute(TOTAL).fetchone() == (200, 200)
    assert pack(database).in_use == []
    assert attached(database) == []


@pytest.mark.usefixtures("impatient")
def test_open_transaction_neither_fails_nor_holds_up_compaction_and_collection(database, url):
    fill(database, 1, 100)
    with psycopg.connect(url) as analyst:
        analyst.execute("SELECT FROM metering.measurements WHERE ts > '2025-06-01'")
        assert pack(database).in_use == ["2025-03-01"]
        store(database, curve("2025-07-01T00:00", [1]))
        assert analyst.execute(TOTAL).fetchone() == (101, 101)


@pytest.mark.usefixtures("impatient")
def test_day_that_a_writer_is_about_to_fill_is_not_dropped(database):
    minute = to_minute(at(START))
    with database.transaction() as tx:
        partitions.ensure(tx, Spans.of(minute, minute + 1))
    with database.transaction() as writer:
        partitions.ensure(writer, Spans.of(minute, minute + 1))
        pack(database)
        assert attached(database) == ["value_rows_20250301_20250302"]


def test_killed_compaction_loses_nothing_and_the_next_one_finishes(database, url, sql, tmp_path):
    fill(database, 3, 100)
    with psycopg.connect(url) as obstacle:
        # It stops the command in the middle of a statement, with two series packed.
        obstacle.execute(
            "SELECT FROM collector.value_rows ORDER BY series_id DESC LIMIT 1 FOR SHARE"
        )
        with subprocess.Popen(
            [*COMMAND, "compact", "--config", write_settings(tmp_path, url)]
        ) as p:
            try:
                eventually(lambda: sql(WAITING))
                # Meanwhile, the other series can be written.
                store(database, curve("2025-03-02T00:00", [1], point="P0"))
            finally:
                p.kill()
    assert sql(TOTAL) == [(301, 301)]
    assert pack(database).packed == 101
    assert sql(TOTAL) == [(301, 301)]


def test_two_replicas_compact_while_corrections_and_queries_go_on(database, sql):
    fill(database, 4, 200)

    def correct():
        for value in range(2, 22):
            batch = None
            for number in range(4):
                batch = curve(START, [value] * 200, point=f"P{number}", into=batch)
            assert store(database, batch)[1].corrected == 800

    def keep(action):
        while not writer.done():
            action()

    def query():
        assert sql("SELECT count(*), count(DISTINCT value) FROM metering.measurements") == [
            (800, 1)
        ]

    with ThreadPoolExecutor(4) as pool:
        writer = pool.submit(correct)
        others = [pool.submit(keep, act) for act in (query, *[lambda: pack(database)] * 2)]
        for job in (writer, *others):
            job.result()
    assert sql(TOTAL) == [(800, 800 * 21)]
    assert sql("SELECT count(*) FROM metering.revisions") == [(800 * 20,)]
