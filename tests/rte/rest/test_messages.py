import json

import pytest

from collector.model.batch import Batch
from collector.model.calls import Call, CallFailure, Fault, Purpose
from collector.model.errors import Unreadable
from collector.model.time import Window, to_minute
from collector.net.http import Reply
from collector.rte.rest import reply
from collector.rte.rest.api import RestApi
from collector.rte.settings import RestSettings
from tests.support.replies import speed
from tests.support.values import POINT, at

NOW, TEN = at("2025-03-01T10:30"), to_minute(at("2025-03-01T10:00"))


def api(**settings):
    common = {"kind": "rte-rest", "client_id": "id", "client_secret": "s", "points": [POINT]}
    return RestApi(RestSettings(**{"in_means": "injected", **common, **settings}))


def read(body, status=200, **settings):
    batch = Batch(NOW)
    api(**settings).read(Reply(status, body), batch)
    return batch


def readings(batch):
    return {start - TEN: reading for curve in batch for start, reading in curve.readings.items()}


def test_request_asks_for_json_and_joins_a_hundred_points_with_plain_commas():
    points = tuple(f"17Z{number:013}" for number in range(100))
    request = api().request(Call(Purpose.LIVE, Window(TEN, TEN + 30), points), "t", False, NOW)
    assert request.headers["Accept"] == "application/json"
    assert request.url.endswith(
        "/v1/speed/PT1M?start_date=2025-03-01T10:00Z&end_date=2025-03-01T10:30Z"
        f"&market_evaluation_point_id={','.join(points)}"
    )
    assert len(request.url) <= 2048


@pytest.mark.parametrize(
    ("in_means", "product"), [("injected", "active_withdrawn"), ("withdrawn", "active_injected")]
)
def test_in_means_decides_the_direction(in_means, product):
    [curve] = read(speed((0, "1", "A04")), in_means=in_means)
    assert curve.series.product == product


def test_quantities_and_statuses_are_read_in_every_spelling():
    body = speed(
        (0, "1.5", "A04"),
        (1, 2, "as_provided"),
        (2, " 3,25", "incomplete"),
        (3, "", "A04"),
        (4, None, None),
        (5, "9", "not_available"),
        (6, "7", ""),
    )
    missing = (None, "A02")
    assert readings(read(body)) == {
        0: (1.5, "A04"),
        1: (2, "A04"),
        2: (3.25, "A05"),
        3: missing,
        4: missing,
        5: missing,
        6: (7, None),
    }


def test_empty_future_steps_and_absent_values_are_nothing():
    for body in (speed((30, "", ""), (59, None, "A02")), speed(values=None), b'{"speed": []}'):
        batch = read(body)
        assert (len(batch), batch.rejected) == (0, 0)


@pytest.mark.parametrize("bad", ["NaN", float("nan"), "1,234.5", True, [1], 10**400, "x"])
def test_bad_value_is_rejected_and_the_rest_kept(bad):
    batch = read(speed((0, bad, "A04"), (1, "5", "A04")))
    assert (readings(batch), batch.rejected) == ({1: (5, "A04")}, 1)


@pytest.mark.parametrize("body", [b"<speed/>", speed((0, "1", "A04"))[:-3], b"[]", b"null", b"{}"])
def test_reply_that_is_not_whole_json_is_unreadable(body):
    with pytest.raises(Unreadable):
        read(body)


@pytest.mark.parametrize(
    ("status", "code", "expected"),
    [
        *((400, f"RAW_METERING_DATA_SPEED_F00{n}", Fault.BAD_REQUEST) for n in (1, 2, 5)),
        *((400, f"COMMON_CHECK_AUTORISATION_F0{n}", Fault.BAD_REQUEST) for n in range(1, 6)),
        (400, "RAW_METERING_DATA_SPEED_F003", Fault.TOO_MANY_POINTS),
        (400, "RAW_METERING_DATA_SPEED_F004", Fault.TOO_LONG),
        (400, "RAW_METERING_DATA_SPEED_F006", Fault.POINT_REFUSED),
        (400, "RAW_METERING_DATA_SPEED_F007", Fault.TOO_LONG),
        (403, "COMMON_CHECK_AUTORISATION_F06", Fault.PERIOD_REFUSED),
        (500, "OOPS", Fault.UNAVAILABLE),
    ],
)
@pytest.mark.parametrize("key", ["error", "error_code"])
def test_every_error_has_a_meaning(status, code, expected, key):
    details = {"transaction_id": "T-1", "service_point_codes": [POINT]}
    with pytest.raises(CallFailure) as caught:
        read(json.dumps({key: code, "error_details": details}).encode(), status)
    found = caught.value
    assert (found.fault, found.code, found.call_id, found.points) == (
        expected,
        code,
        "T-1",
        (POINT,),
    )


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        (401, Fault.TOKEN_EXPIRED),
        (403, Fault.NOT_SUBSCRIBED),
        (413, Fault.TOO_MANY_VALUES),
        (414, Fault.TOO_MANY_POINTS),
        (429, Fault.THROTTLED),
        *((status, Fault.UNAVAILABLE) for status in (302, 404, 408, 500, 503, 509)),
    ],
)
def test_status_speaks_where_the_body_is_not_json(status, expected):
    with pytest.raises(CallFailure) as caught:
        read(b"<html/>", status)
    assert (caught.value.fault, caught.value.code) == (expected, f"HTTP_{status}")


@pytest.mark.parametrize(
    ("minutes", "resolution"),
    [((0, 1), 1), ((3,), 1), ((0, 5, 20), 5), ((0, 10), 10), ((0,), None), ((0, 20), None)],
)
def test_resolution_of_a_saved_reply_is_inferred_or_refused(minutes, resolution):
    batch, document = Batch(NOW), json.loads(speed(*((m, "1", "A04") for m in minutes)))
    if resolution is None:
        with pytest.raises(Unreadable, match="resolution"):
            reply.read(document, batch, "injected")
    else:
        reply.read(document, batch, "injected")
        assert [curve.series.resolution for curve in batch] == [resolution]
