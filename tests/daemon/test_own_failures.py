"""The daemon's own failures show everywhere, and end when their cause does."""

import socket
from contextlib import ExitStack

import psycopg
import pytest

from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.daemon import overview, systemd
from collector.rte import cycle
from tests.support.commands import eventually, write_settings
from tests.support.providers import soap

FULL = """
CREATE FUNCTION public.refuse() RETURNS trigger LANGUAGE plpgsql
AS 'BEGIN RAISE disk_full USING MESSAGE = ''No space left on device''; END';
CREATE TRIGGER refuse BEFORE INSERT ON collector.originals EXECUTE FUNCTION public.refuse()
"""


@pytest.fixture
def config(tmp_path, url, simulator):
    return write_settings(tmp_path, url, sources={"speed": soap(simulator)})


def assert_shows_everywhere(running, config, database, words):
    def status():
        return overview.read(loading.load(config, PROVIDERS.kinds), PROVIDERS, database)

    running.shows('collector_job_failing{name="speed calls"} 1.0')
    eventually(lambda: running.get("/readyz") == (503, "failing: speed calls\n"))
    assert words in running.get("/")[1]
    assert words in systemd.status_line(running.service.state)
    eventually(lambda: any(words in problem for problem in status().problems))


def test_a_cycle_that_keeps_raising_is_a_problem(config, database, start, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(cycle, "after_answer", lambda *_: [][0])
        running = start(config)
        assert_shows_everywhere(running, config, database, "IndexError")
    eventually(lambda: running.get("/readyz")[0] == 200)


def test_a_full_disk_is_a_problem_and_costs_one_call(config, database, sql, simulator, start):
    sql(FULL)
    running = start(config)
    assert_shows_everywhere(running, config, database, "disk is full")
    eventually(lambda: running.service.state.jobs["speed calls"].failures > 10)
    [call] = simulator.calls("soap")
    sql("DROP TRIGGER refuse ON collector.originals")
    eventually(lambda: running.get("/readyz")[0] == 200)
    assert sql("SELECT FROM metering.calls WHERE provider_call_id = %s", call.id)


def test_a_blocked_upgrade_names_the_session_and_queues_nobody(config, url, sql, start):
    sql("UPDATE collector.definitions SET digest = 'of an earlier build'")
    with psycopg.connect(url, application_name="notebook") as analyst:
        analyst.execute("SELECT FROM metering.latest")
        running = start(config)
        running.shows('collector_job_failing{name="migration"} 1.0')
        assert f"pg_terminate_backend({analyst.info.backend_pid})" in running.get("/")[1]
        assert "notebook" in systemd.status_line(running.service.state)
        assert sql("SELECT count(*) FROM metering.latest") == [(0,)]
    eventually(lambda: running.get("/readyz")[0] == 200)


def test_slow_clients_take_few_descriptors_and_keep_no_probe_out(config, start):
    running = start(config)
    with ExitStack() as stack:
        address = ("127.0.0.1", running.port)
        clients = [stack.enter_context(socket.create_connection(address, 60)) for _ in range(300)]
        assert running.get("/healthz") == (200, "ok\n")
        for client in clients[:250]:
            client.settimeout(5)
            assert client.recv(1) == b""


def test_points_of_a_source_that_left_the_settings_are_named(
    config, tmp_path, url, simulator, start
):
    running = start(config)
    eventually(lambda: any(status.points for status in running.service.state.statuses))
    write_settings(tmp_path, url, sources={"other": soap(simulator, history="0h")})
    running.reload()
    eventually(lambda: "speed has left the settings, with 3 points" in running.get("/")[1])
