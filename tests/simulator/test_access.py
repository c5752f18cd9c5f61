import json
from datetime import timedelta

from collector.simulator import CLIENT_ID, Client, Fault
from tests.simulator.callers import HOUR, MINUTE, Caller, fault_of


def test_wrong_secret_gets_no_token():
    response = Caller().ask_token(CLIENT_ID, "wrong")
    assert (response.status, json.loads(response.body)["error"]) == (401, "invalid_client")


def test_token_expires():
    caller = Caller(token_lifetime=HOUR)
    caller.now += HOUR
    assert caller.soap().status == 401
    caller.log_in()
    assert caller.soap().status == 200


def test_application_must_be_subscribed():
    caller = Caller()
    caller.simulator.clients[CLIENT_ID].subscriptions = ()
    soap, rest = caller.soap(), caller.rest("")
    assert (soap.status, fault_of(soap)) == (403, "COMMON_ACCESS_F02")
    assert (rest.status, rest.body) == (403, b"")


def test_quota_is_per_api_and_client_and_failed_calls_spend_it():
    caller = Caller(quota=MINUTE)
    caller.simulator.faults.queue("soap", Fault.status(503))
    assert (caller.soap().status, caller.rest("").status) == (503, 400)
    caller.now += timedelta(seconds=20.5)
    assert caller.soap().headers["Reset"] == caller.rest("").headers["Retry-After"] == "40"
    caller.now += timedelta(seconds=39.5)
    assert caller.soap().status == 200
    caller.simulator.clients["other"] = Client("secret")
    caller.log_in("other", "secret")
    assert caller.soap().status == 200
    assert caller.simulator.quota_breaches == 2


def test_date_header_follows_the_simulated_clock():
    assert Caller().soap().headers["Date"] == "Tue, 10 Mar 2026 12:00:00 GMT"
