import json
from datetime import datetime

import pytest
from lxml import etree

from collector.simulator import Publication, RestRules
from tests.simulator.callers import HOUR, NOW, Caller, soap_values, stamp, window

POINTS = Caller().world.points
SPEED, COMMON = "RAW_METERING_DATA_SPEED_", "COMMON_CHECK_AUTORISATION_"


def query(start=-90, end=-60, points=POINTS[:1]):
    dates = f"start_date={stamp(start)}&end_date={stamp(end)}"
    return f"{dates}&market_evaluation_point_id={','.join(points)}"


@pytest.mark.parametrize(
    ("in_is", "out_is"), [("injected", "withdrawn"), ("withdrawn", "injected")]
)
def test_values_are_those_of_soap(in_is, out_is):
    caller = Caller(rest=RestRules(in_means=in_is), publication=Publication(late_share=0.3))
    values = {}
    for series in json.loads(caller.rest(query(points=POINTS)).body)["speed"]:
        product = series["product"].replace("power_in", in_is).replace("power_out", out_is)
        for value in series["values"]:
            key = (
                series["market_evaluation_point_id"],
                product,
                datetime.fromisoformat(value["date"]),
            )
            quantity = None if value["status"] == "A02" else float(value["quantity"])
            values[key] = quantity, value["status"]
    assert values == soap_values(caller.soap(*window()))


@pytest.mark.parametrize(
    ("resolution", "parameters", "code"),
    [
        ("PT5M", query(-60, -57), SPEED + "F001"),
        ("PT1M", query() + "&product=power", SPEED + "F002"),
        ("PT1M", query(points=POINTS[:4]), SPEED + "F003"),
        ("PT5M", query(-49 * 60, 0), SPEED + "F004"),
        ("PT15M", query(), SPEED + "F005"),
        ("PT1M", query(points=["17Z000000000001G"]), SPEED + "F006"),
        ("PT1M", query(-25 * 60 - 1, 0), SPEED + "F007"),
        ("PT1M", query(points=[]), COMMON + "F01"),
        ("PT1M", query(points=[POINTS[0], ""]), COMMON + "F02"),
        ("PT1M", query().replace("10:30Z", "10:30"), COMMON + "F03"),
        ("PT1M", query().replace("11:00Z", "25:00Z"), COMMON + "F04"),
        ("PT1M", query(-60, -90), COMMON + "F05"),
    ],
)
def test_bad_request_gets_its_error(resolution, parameters, code):
    response = Caller(rest=RestRules(max_points=3)).rest(parameters, f"/rest/speed/{resolution}")
    assert (response.status, json.loads(response.body)["error"]) == (400, code)


def test_mandate_must_cover_the_whole_window():
    caller = Caller()
    caller.world.set_mandate(POINTS[0], start=NOW - HOUR)
    caller.world.set_mandate(POINTS[1], end=NOW - HOUR)
    response = caller.rest(query(-61, -59, POINTS))
    assert response.status == 403
    assert json.loads(response.body)["error_details"]["service_point_codes"] == POINTS[:2]
    assert caller.rest(query(-60, -50, POINTS[:1])).status == 200
    assert caller.rest(query(-70, -60, POINTS[1:])).status == 200


def test_reply_and_url_have_size_limits():
    caller = Caller()
    caller.simulator.rest.max_bytes = len(caller.rest(query()).body)
    assert caller.rest(query()).status == 200
    caller.simulator.rest.indent = 4
    assert caller.rest(query()).status == 413
    assert caller.rest(query(points=POINTS * 10)).status == 414


def test_future_steps_are_empty_or_left_out():
    caller = Caller()
    series = json.loads(caller.rest(query(0, 3)).body)["speed"][0]
    assert [value["quantity"] for value in series["values"]] == ["", "", ""]
    caller.simulator.rest.list_future_steps = False
    assert "values" not in json.loads(caller.rest(query(0, 3)).body)["speed"][0]


def test_reply_is_xml_unless_json_is_asked_for():
    response = Caller(rest=RestRules(status_labels=True)).rest(query(), accept=None)
    assert etree.fromstring(response.body).findtext("speed/values/status") == "as_provided"


def test_sandbox_ignores_its_parameters():
    path = "/rest/sandbox/speed/PT1M"
    body = Caller().rest("", path).body
    assert len(json.loads(body)["speed"]) == 4
    assert Caller(seed=1).rest(query(), path).body == body
