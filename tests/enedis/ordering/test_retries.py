"""A request that fails is made again in time, and says why meanwhile."""

import asyncio
import ssl
import time
from datetime import timedelta
from itertools import pairwise

from collector.simulator import Fault, serve
from tests.support.commands import free_port
from tests.support.enedis_files import PRM
from tests.support.enedis_source import client_credentials
from tests.support.tls import certificate

ORDERS = "/v1/daily_metering_data_request"


def ask_when_due(rig):
    [(rig.clock.time,)] = rig.sql("SELECT due_at FROM collector.enedis_meters")
    assert rig.ask()
    return rig.clock.now()


def test_one_stray_refusal_costs_two_minutes(rig):
    worker = rig.log_in()
    rig.simulator.faults.queue("enedis", Fault.code("Invalid_request"))
    assert [rig.ask(), rig.ask()] == [True, False]
    assert worker.status().down_since is None
    rig.wait(minutes=2)
    assert rig.ask()
    assert rig.problems() == ""
    rig.wait(minutes=3)
    rig.poll()
    assert rig.sql("SELECT * FROM metering.gaps") == []


def test_a_refusal_that_lasts_most_of_a_day_loses_no_value(rig):
    worker = rig.log_in()
    rig.collect()
    mended_at = rig.clock.now() + timedelta(hours=22, minutes=30)
    rig.simulator.faults.during("enedis", Fault.code("ADAM-ERR0012"), rig.clock.now(), mended_at)
    times = [ask_when_due(rig)]
    while times[-1] < mended_at:
        assert len(times) == 1 or worker.status().down_since
        times.append(ask_when_due(rig))
    waits = [(later - earlier) // timedelta(minutes=1) for earlier, later in pairwise(times)]
    assert waits[:5] == [2, 8, 32, 120, 120]
    assert waits[-1] < 120
    rig.wait(minutes=3)
    rig.poll()
    assert (rig.sql("SELECT * FROM metering.gaps"), rig.problems()) == ([], "")
    assert rig.sql("SELECT state FROM metering.points") == [("active",)]


def test_a_request_that_never_left_is_not_pending_and_is_soon_made_again(rig):
    port = free_port()
    worker = rig.start(
        **client_credentials(rig.url), request_url=f"http://127.0.0.1:{port}{ORDERS}"
    )
    times = [ask_when_due(rig) for _ in range(5)]
    assert max(later - earlier for earlier, later in pairwise(times)) < timedelta(seconds=70)
    assert rig.states("enedis_requests") == []
    assert rig.sql("SELECT DISTINCT outcome, error_code, points FROM metering.calls") == [
        ("failed", "connection", [PRM])
    ]
    assert rig.sql("SELECT count(DISTINCT request_id) FROM metering.calls") == [(5,)]
    status = worker.status()
    [problem] = status.problems
    assert f"127.0.0.1:{port} failed" in problem.text
    assert (problem.points, status.caught_up_at) == ((PRM,), None)
    assert status.down_since

    with serve(rig.simulator, port):
        ask_when_due(rig)
    assert (rig.states("enedis_requests"), rig.problems()) == (["pending"], "")
    assert worker.status().down_since is None


def test_a_request_leaves_although_connecting_takes_over_half_a_second(rig, tmp_path):
    own = certificate(tmp_path / "server.pem")
    slow = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    slow.load_cert_chain(own)
    slow.sni_callback = lambda *_: time.sleep(0.6)
    with serve(rig.simulator, tls=slow) as server:
        settings = {"request_url": server.url + ORDERS, "ca_file": str(own)}
        worker = rig.start(**client_credentials(rig.url), **settings)
        assert asyncio.run(worker.requester.ask_next())
    [call] = rig.simulator.calls("enedis")
    assert call.status == 200
    assert rig.sql(
        "SELECT outcome, state FROM metering.calls "
        "JOIN metering.enedis_requests r ON r.request_id = provider_call_id"
    ) == [("ok", "pending")]
