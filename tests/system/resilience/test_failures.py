"""The real daemon, while its database fails in every way that we can arrange."""

import os
import signal
from contextlib import closing
from datetime import timedelta

import psycopg
import pytest

from collector.simulator import Fault
from collector.store.database import Database
from collector.store.private.server import PrivatePostgres
from tests.support.commands import daemon, eventually, free_port, get, write_settings
from tests.support.link import link_to
from tests.support.providers import ago, is_read, provider, published, rest, soap, stored

SESSIONS = "SELECT FROM pg_stat_activity WHERE datname = current_database()"
WAITING = f"{SESSIONS} AND wait_event_type = 'Lock'"
CALLS = "SELECT FROM metering.calls"
AT_COMMIT = """
CREATE FUNCTION public.pause() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
CREATE CONSTRAINT TRIGGER pause AFTER INSERT ON collector.calls INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION public.pause()
"""
DISK_FULL = """
CREATE FUNCTION public.full() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN RAISE disk_full USING MESSAGE = ''No space left on device''; END';
CREATE TRIGGER "full" BEFORE INSERT ON collector.calls EXECUTE FUNCTION public.full()
"""


@pytest.fixture
def simulator():
    with provider() as simulator:
        yield simulator


def assert_recovers(sql, simulator):
    start, end = ago(minutes=160), ago(minutes=15)
    eventually(lambda: is_read(sql, end, 3))
    assert stored(sql, start, end) == published(simulator, start, end)
    assert sql("SELECT count(*) FROM metering.revisions") == [(0,)]
    assert simulator.quota_breaches == 0


def settings(tmp_path, url, simulator, **tables):
    sources = {"speed": soap(simulator, history="3h", call_timeout="5s")}
    return write_settings(tmp_path, url, sources=sources, **tables)


def test_kill_after_the_stamp_keeps_the_quota_across_the_restart(tmp_path, url, sql, simulator):
    simulator.quota.intervals["soap"] = timedelta(seconds=5)
    simulator.faults.queue("soap", Fault.hang(60))
    slow = {"speed": soap(simulator, history="3h", call_interval="5s")}
    with daemon(write_settings(tmp_path, url, sources=slow)) as process:
        eventually(lambda: simulator.calls("soap"))
        process.kill()
    with daemon(settings(tmp_path, url, simulator)):
        first, second = eventually(lambda: len(calls := simulator.calls("soap")) > 1 and calls)[:2]
    assert second.at - first.at >= timedelta(seconds=5)


@pytest.mark.parametrize(
    ("lock", "calls_kept"),
    [
        pytest.param("LOCK collector.originals", 0, id="after the reply"),
        pytest.param("LOCK collector.calls IN SHARE MODE", 0, id="before the commit"),
        pytest.param("SELECT pg_advisory_xact_lock(1)", 1, id="after the commit was sent"),
    ],
)
def test_kill_keeps_a_reply_whole_or_not_at_all(tmp_path, url, sql, simulator, lock, calls_kept):
    sql(AT_COMMIT)
    config = settings(tmp_path, url, simulator)
    with psycopg.connect(url) as obstacle:
        obstacle.execute(lock)
        with daemon(config) as process:
            eventually(lambda: sql(WAITING))
            process.kill()
    eventually(lambda: not sql(f"{SESSIONS} AND application_name LIKE 'collector%'"))
    assert len(sql(CALLS)) == calls_kept
    for table in ("metering.measurements", "metering.watermarks", "collector.follows"):
        assert bool(sql(f"SELECT FROM {table}")) == bool(calls_kept)
    with daemon(config):
        assert_recovers(sql, simulator)


def test_database_that_is_down_is_waited_for_with_no_call_made(tmp_path, url, sql, simulator):
    port = free_port()
    with link_to(url) as link:
        link.down = True
        config = settings(tmp_path, link.url, simulator, http={"listen": f"127.0.0.1:{port}"})
        with daemon(config) as process:
            for _ in range(2):
                eventually(lambda: get(port, "/readyz")[0] == 503)
                eventually(lambda: "cannot be reached" in process.log.read_text())
                assert get(port, "/healthz")[0] == 200
                eventually(lambda: "collector_database_up 0.0" in get(port, "/metrics")[1])
                assert len(simulator.calls("soap")) - len(sql(CALLS)) <= 1
                link.down = False
                eventually(lambda: get(port, "/readyz")[0] == 200)
                link.down = True
            link.down = False
            assert_recovers(sql, simulator)
    assert "Traceback" not in process.log.read_text()


def test_stalled_link_is_cut_and_replaced(tmp_path, url, sql, simulator):
    with link_to(url) as link, daemon(settings(tmp_path, link.url, simulator)):
        eventually(lambda: simulator.calls("soap"))
        link.stall()
        assert_recovers(sql, simulator)


def test_stop_does_not_wait_for_a_stalled_link(tmp_path, url, simulator):
    with link_to(url) as link, daemon(settings(tmp_path, link.url, simulator)) as process:
        eventually(lambda: simulator.calls("soap"))
        link.stall()
        process.send_signal(signal.SIGTERM)
        assert process.wait(15) == 0


def test_failing_write_covers_nothing_and_is_made_good(tmp_path, url, sql, simulator):
    sql(DISK_FULL)
    with daemon(settings(tmp_path, url, simulator)) as process:
        eventually(lambda: "No space left on device" in process.log.read_text())
        assert len(simulator.calls("soap")) == 1
        assert sql("SELECT FROM metering.watermarks") == []
        sql('DROP TRIGGER "full" ON collector.calls')
        assert_recovers(sql, simulator)


def test_open_transaction_of_an_analyst_holds_up_no_new_month(tmp_path, url, sql, simulator):
    start, end, point = ago(days=33), ago(hours=2), simulator.world.points[0]
    source = rest(simulator, points=[point], resolution="PT10M", history="34d")
    with psycopg.connect(url) as analyst:
        analyst.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        analyst.execute("SELECT count(*) FROM metering.measurements, metering.gaps")
        with daemon(write_settings(tmp_path, url, sources={"view": source})):
            eventually(lambda: is_read(sql, ago(hours=1)))
    assert stored(sql, start, end) == published(simulator, start, end, [point], 10)


def test_private_postgresql_that_crashes_is_started_again(tmp_path, simulator):
    state_dir = tmp_path / "state"
    config = settings(tmp_path, None, simulator, state_dir=state_dir)
    with daemon(config), closing(Database(PrivatePostgres(state_dir).url())) as database:
        eventually(lambda: len(simulator.calls("soap")) > 1)
        postmaster = int((state_dir / "postgres/data/postmaster.pid").read_text().split()[0])
        os.kill(postmaster, signal.SIGQUIT)
        calls = len(simulator.calls("soap"))
        eventually(lambda: len(simulator.calls("soap")) > calls + 1)

        def sql(statement, *arguments):
            with database.transaction() as tx:
                return tx.execute(statement, arguments or None).fetchall()

        assert_recovers(sql, simulator)
