import json

import pytest

from collector.simulator import CLIENT_ID, Fault
from tests.simulator.callers import HOUR, MINUTE, NOW, POINT, Caller, fault_of, soap_values, window


@pytest.mark.parametrize(
    ("fault", "shows"),
    [
        (Fault.code("SPEED_DATACPT_F10"), lambda r: fault_of(r) == "SPEED_DATACPT_F10"),
        (Fault.status(503), lambda r: r.status == 503),
        (Fault.throttle(7), lambda r: (r.status, r.headers["Reset"]) == (429, "7")),
        (Fault.throttle(None), lambda r: r.status == 429 and "Reset" not in r.headers),
        (Fault.hang(90), lambda r: r.delay == 90),
        (Fault.drip(90), lambda r: r.drip == 90),
        (Fault.drop(), lambda r: r.dropped),
        (Fault.truncate(), lambda r: r.status == 200 and b"</env:Body>" not in r.body),
        (Fault.html(), lambda r: r.status == 200 and b"<html>" in r.body),
        (Fault.no_data(), lambda r: r.status == 200 and not soap_values(r)),
        (Fault.redirect("/there"), lambda r: r.headers["Location"] == "/there"),
    ],
)
def test_queued_fault_fires_as_often_as_asked(fault, shows):
    caller = Caller()
    caller.simulator.faults.queue("soap", fault, times=2)
    assert shows(caller.soap())
    assert shows(caller.soap())
    assert soap_values(caller.soap())
    assert caller.simulator.faults.fired == {("soap", fault.name): 2}
    assert caller.simulator.quota_breaches == 0


def test_expired_token_stays_expired():
    caller = Caller()
    caller.simulator.faults.queue("soap", Fault.expire_tokens())
    assert [caller.soap().status, caller.soap().status] == [401, 401]
    caller.log_in()
    assert caller.soap().status == 200


def test_token_reply_can_lack_its_token():
    caller = Caller()
    caller.simulator.faults.queue("token", Fault.no_data())
    response = caller.ask_token()
    assert (response.status, json.loads(response.body)) == (200, {})


def test_outage_holds_for_its_range_only():
    caller = Caller()
    caller.simulator.faults.during("soap", Fault.status(500), NOW + MINUTE, NOW + 3 * MINUTE)
    statuses = []
    for _ in range(4):
        statuses.append(caller.soap().status)
        caller.now += MINUTE
    assert statuses == [200, 500, 500, 200]


def test_random_faults_follow_the_seed():
    def statuses(seed):
        caller = Caller(seed=seed)
        caller.simulator.faults.randomly("token", Fault.status(503), 0.3)
        return [caller.ask_token().status for _ in range(100)]

    assert statuses(1) == statuses(1) != statuses(2)
    assert 15 < statuses(1).count(503) < 45


def test_log_keeps_the_latest_calls_in_full():
    caller = Caller(log_size=1)
    point = caller.world.points[0]
    caller.simulator.faults.queue("soap", Fault.code("SPEED_DATACPT_F08"))
    caller.soap((POINT, point), *window())
    (call,) = caller.simulator.calls()
    assert (call.at, call.api, call.client_id, call.points) == (NOW, "soap", CLIENT_ID, (point,))
    assert call.window == (NOW - 90 * MINUTE, NOW - HOUR)
    assert (call.status, call.code) == (500, "SPEED_DATACPT_F08")
    assert caller.simulator.call_counts == {"token": 1, "soap": 1}
