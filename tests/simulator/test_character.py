"""The ways in which the simulated RTE can differ from its guides."""

import json

import pytest
from lxml import etree

from collector.simulator import Fault, Publication, RestRules, SoapRules
from collector.simulator.messages import ID_HEADER
from tests.simulator.callers import (
    HOUR,
    MINUTE,
    NOW,
    POINT,
    Caller,
    fault_of,
    keyed,
    soap_values,
    stamp,
    status_request,
    window,
)

AT_ONCE = Publication((0 * MINUTE, 0 * MINUTE))
F08, F16, F23 = (f"SPEED_DATACPT_F{number}" for number in ("08", "16", "23"))


def lateness(caller, point, hours):
    """How old the newest published step is, so many hours from now."""
    at = NOW + hours * HOUR
    rows = caller.world.rows(at - 30 * HOUR, at, [point], at=at)
    return (at - max(row.ts for row in rows) - MINUTE) / HOUR


def rest_query(points, start=-90, end=-60):
    names = ",".join(points)
    return f"market_evaluation_point_id={names}&start_date={stamp(start)}&end_date={stamp(end)}"


def test_publication_stands_still_as_the_delay_grows_and_jumps_as_it_shrinks():
    caller = Caller(points=1, publication=AT_ONCE)
    caller.world.publish_late(HOUR)
    caller.world.publish_late(0 * HOUR, since=NOW + 20 * HOUR)
    caller.world.publish_late(12 * HOUR, since=NOW + HOUR + MINUTE)
    ages = [lateness(caller, caller.world.points[0], hours) for hours in (0, 1, 5, 12, 19, 20)]
    assert ages == [1, 1, 5, 12, 12, 0]


def test_one_meter_can_be_later_than_the_provider():
    caller = Caller(points=2, publication=AT_ONCE)
    caller.world.publish_late(2 * HOUR)
    caller.world.publish_late(26 * HOUR, point=caller.world.points[1])
    assert [lateness(caller, point, 0) for point in caller.world.points] == [2, 26]


def test_unpublished_steps_can_come_as_placeholders():
    rules = {"soap": SoapRules(placeholders=True), "rest": RestRules(placeholders=True)}
    caller = Caller(points=1, publication=AT_ONCE, **rules)
    caller.world.publish_late(20 * MINUTE)
    values = soap_values(caller.soap(*window(-25, 5)))
    published = keyed(caller.world.rows(NOW - 25 * MINUTE, NOW))
    assert (len(values), len(published)) == (4 * 30, 4 * 5)
    assert values == dict.fromkeys(values, (None, "A02")) | published

    series = json.loads(caller.rest(rest_query(caller.world.points, -25, 5)).body)["speed"][0]
    assert [value["status"] for value in series["values"]] == ["A04"] * 5 + ["A02"] * 20 + [""] * 5


def test_reply_time_grows_with_points_and_minutes():
    caller = Caller(points=4)
    points = caller.world.points
    caller.simulator.faults.slow("soap", 0.5)
    caller.simulator.faults.slow("rest", 0.5, gateway_timeout=40, end=NOW + MINUTE)
    assert caller.soap((POINT, points[0]), *window(-70, -60)).delay == 5
    assert caller.soap(*window()).delay == 60
    replies = [caller.rest(rest_query(points[:count])) for count in (2, 3)]
    assert [(reply.status, reply.delay) for reply in replies] == [(200, 30), (504, 40)]
    caller.now += MINUTE
    assert caller.rest(rest_query(points)).status == 200


@pytest.mark.parametrize("unnamed_too", [False, True])
def test_point_spoils_the_calls_that_hold_it(unnamed_too):
    caller = Caller(points=3)
    bad, *good = ((POINT, point) for point in caller.world.points)
    caller.simulator.faults.spoil(
        "soap",
        Fault.code(F23),
        point=bad[1],
        alone=Fault.code(F16),
        unnamed_too=unnamed_too,
        end=NOW + MINUTE,
    )
    faults = [fault_of(caller.soap(*named)) for named in ([bad, *good], [bad], good, [])]
    assert faults == [F23, F16, None, F23 if unnamed_too else None]
    assert [call.is_spoiled for call in caller.simulator.calls("soap")] == [*map(bool, faults)]
    caller.now += MINUTE
    assert soap_values(caller.soap(bad))


def test_window_spoils_the_calls_that_overlap_it():
    caller = Caller(points=1)
    for api in ("soap", "rest"):
        caller.simulator.faults.spoil(api, Fault.status(500), window=(NOW - 2 * HOUR, NOW - HOUR))
    for start, status in [(-150, 200), (-149, 500), (-61, 500), (-60, 200)]:
        assert caller.soap(*window(start, start + 30)).status == status
        assert caller.rest(rest_query(caller.world.points, start, start + 30)).status == status


def test_fault_can_last_for_ever():
    caller = Caller()
    caller.simulator.faults.during("soap", Fault.code(F08), NOW)
    caller.now += 10_000 * HOUR
    caller.log_in()
    assert fault_of(caller.soap()) == F08


@pytest.mark.parametrize(("status", "header"), [(429, "Reset"), (503, "Retry-After")])
def test_call_before_the_end_of_a_ban_breaches_the_quota(status, header):
    caller = Caller(token_lifetime=9 * HOUR)
    caller.simulator.faults.queue("soap", Fault.ban(3 * 3600, status))
    response = caller.soap()
    assert (response.status, response.headers[header]) == (status, "10800")
    caller.now += HOUR
    assert caller.soap().headers["Reset"] == "7200"
    caller.now += 2 * HOUR
    assert caller.soap().status == 200
    assert caller.simulator.quota_breaches == 1


def test_reply_states_the_id_of_its_call():
    caller = Caller()
    caller.simulator.faults.queue("rest", Fault.status(503))
    replies = caller.post(status_request([], "ours")), caller.rest(rest_query(["any"]))
    _, soap, rest = caller.simulator.calls()
    assert [reply.headers[ID_HEADER] for reply in replies] == [soap.id, rest.id]
    assert etree.fromstring(replies[0].body).findtext(".//{*}mRID") == soap.id
    assert soap.request_id == "ours"


@pytest.mark.parametrize(
    ("number", "steps", "qualities"),
    [
        (1, 3, {"A04"}),
        (2, 30, {"A04"}),
        (3, 3, {"A02", "A04", "A05"}),
        (4, 30, {"A02", "A04"}),
        (5, 3, {"A04"}),
        (6, 30, {"A04"}),
    ],
)
def test_sandbox_specimen_holds_half_an_hour_of_four_points(number, steps, qualities):
    values = soap_values(Caller().post(status_request([], number), "/soap/sandbox"))
    assert len(values) == 4 * 4 * steps
    assert {quality for _, quality in values.values()} == qualities


def test_seventh_specimen_holds_a_value_that_is_no_number():
    response = Caller().post(status_request([], 7), "/soap/sandbox")
    assert response.body.count(b"<Point>") == 2 * 5
    with pytest.raises(ValueError, match="#é"):
        soap_values(response)
