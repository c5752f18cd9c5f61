from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from collector.model.batch import Batch
from collector.model.calls import Call, CallFailure, Fault, Purpose
from collector.model.errors import Unreadable
from collector.model.time import Window, to_minute
from collector.model.values import Series
from collector.net.http import Reply
from collector.rte.settings import SoapSettings
from collector.rte.soap.api import SoapApi
from tests.support.replies import REACTIVE, envelope, fault, period, report, series, step
from tests.support.values import POINT, at

NOW, TEN = at("2025-12-01T00:00"), to_minute(at("2025-03-01T10:00"))
SETTINGS = {
    "kind": "rte-soap",
    "url": "https://rte.invalid/soap",
    "client_id": "id",
    "client_secret": "secret",
    "sender_eic": "17X100000000001V",
}
API = SoapApi(SoapSettings(**SETTINGS))


def read(body, status=200, headers=None):
    batch = Batch(NOW)
    body = envelope(body) if isinstance(body, str) else body
    API.read(Reply(status, body, headers or {}), batch)
    return batch


def withdrawn(batch, resolution=1, product="active_withdrawn"):
    """Values by minutes after 10:00."""
    readings = batch.curves[Series(POINT, product, resolution)].readings
    return {start - TEN: value for start, (value, _) in readings.items()}


def refusal(*arguments):
    with pytest.raises(CallFailure) as caught:
        read(*arguments)
    return caught.value


@pytest.mark.parametrize("points", [(), (POINT, "17Z000000000002E")])
@pytest.mark.parametrize("other_spelling", [False, True])
def test_request_is_valid_against_the_schema(samples, points, other_spelling):
    schema = etree.XMLSchema(file=samples / "entsoe-xsd/iec62325-451-5-statusrequest_v4_0.xsd")
    call = Call(Purpose.LIVE, Window(TEN, TEN + 30), points)
    request = API.request(call, "token", other_spelling, NOW)
    schema.assertValid(etree.fromstring(request.body).find("{*}Body")[0])
    assert request.body.count(b"marketEvalutationPoint") == len(points) * other_spelling


def test_request_is_soap_12_with_a_safe_prefix_and_the_action_if_set():
    call = Call(Purpose.LIVE, Window(TEN, TEN + 30), ())
    request = SoapApi(SoapSettings(**SETTINGS, soap_action="urn:get")).request(
        call, "t", False, NOW
    )
    root = etree.fromstring(request.body)
    assert root.nsmap == {"soapenv": "http://www.w3.org/2003/05/soap-envelope"}
    assert (
        request.headers["Content-Type"] == 'application/soap+xml; charset=utf-8; action="urn:get"'
    )
    assert [e.text for e in root.iter("{*}attribute", "{*}attributeValue")] == [
        *("resolution", "PT1M", "StartTime", "2025-03-01T10:00Z", "EndTime", "2025-03-01T10:30Z")
    ]


def test_in_is_injection_and_out_is_withdrawal():
    batch = read(report(series(period(step(1, injected=7, withdrawn=9)))))
    assert (withdrawn(batch, product="active_injected"), withdrawn(batch)) == ({0: 7}, {0: 9})


def test_positions_may_be_skipped_or_out_of_order():
    batch = read(
        report(series(period(step(5, withdrawn=5), step(2, withdrawn=2), resolution="PT5M")))
    )
    assert withdrawn(batch, 5) == {5: 2, 20: 5}


def test_each_period_has_its_own_start_and_resolution():
    later = {"start": "2025-03-01T10:20Z"}
    batch = read(
        report(
            series(period(step(1), end="2025-03-01T10:05Z"), period(step(1, withdrawn=2), **later)),
            series(period(step(2, withdrawn=3), **later)),
            series(period(step(2, withdrawn=4), resolution="PT10M")),
        )
    )
    assert (withdrawn(batch), withdrawn(batch, 10)) == ({0: 1, 20: 2, 21: 3}, {10: 4})


def test_step_stated_twice_keeps_the_better_and_else_the_later():
    twice = step(1, withdrawn=1), step(1, withdrawn=2), step(1, withdrawn=3, quality="A05")
    assert withdrawn(read(report(series(period(*twice))))) == {0: 2}


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
def test_clock_change_makes_no_difference(day):
    steps = [step(n + 1, withdrawn=n) for n in range(30)]
    batch = read(report(series(period(*steps, start=f"{day}T00:45Z", end=f"{day}T01:15Z"))))
    first = to_minute(at(f"{day}T00:45")) - TEN
    assert withdrawn(batch) == {first + n: n for n in range(30)}


@pytest.mark.parametrize(
    ("unit", "sent", "value"),
    [("MAW", "1.001", 1001), ("WTT", "1234", 1.234), ("KWT", " 12<!-- -->34 ", 1234)],
)
def test_values_become_kilowatts(unit, sent, value):
    assert withdrawn(read(report(series(period(step(1, withdrawn=sent)), unit=unit)))) == {0: value}


def test_reactive_megavars_become_kilovars():
    batch = read(report(series(period(step(1, withdrawn="0.5")), product=REACTIVE, unit="MAR")))
    assert withdrawn(batch, product="reactive_withdrawn") == {0: 500}


@pytest.mark.parametrize("unit", ["KWH", "KVR", ""])
def test_wrong_unit_rejects_its_series_alone(unit):
    batch = read(report(series(period(step(1)), unit=unit), series(period(step(2)))))
    assert (withdrawn(batch), batch.rejected) == ({1: 1}, 2)
    assert "unit" in batch.reasons[0]


def test_in_version_41_a_value_may_hold_until_the_next_position():
    curve = period(step(1, withdrawn=4), step(4, withdrawn=6), end="2025-03-01T10:05Z")
    text = report(series(curve, extra="<curveType>A03</curveType>"))
    batch = read(text.replace("measure_Unit", "measurement_Unit").replace(":4:0", ":4:1"))
    assert withdrawn(batch) == {0: 4, 1: 4, 2: 4, 3: 6, 4: 6}


@pytest.mark.parametrize(
    "bad", ["NaN", "inf", "1e10", "12 34", "1_0", "", "&amp;", "&nbsp;1", "١٢"]
)
def test_bad_value_is_rejected_and_the_rest_kept(bad):
    batch = read(report(series(period(step(1, withdrawn=bad), step(2)))))
    assert (withdrawn(batch), batch.rejected) == ({1: 1}, 1)


@pytest.mark.parametrize("position", [0, -1, 31, "x", 10**30])
def test_position_outside_its_period_is_rejected(position):
    batch = read(report(series(period(step(position), step(2)))))
    assert (withdrawn(batch), batch.rejected) == ({1: 1}, 2)


@pytest.mark.parametrize("day", ["0001-01-01", "1970-01-01", "2025-12-02", "9999-12-31"])
def test_time_far_in_the_past_or_future_is_rejected(day):
    batch = read(report(series(period(step(1), start=f"{day}T10:00Z", end=f"{day}T10:30Z"))))
    assert (len(batch), batch.rejected) == (0, 2)


def test_reply_cannot_speak_of_days_far_from_the_window_asked_for():
    batch = Batch(NOW, asked=Window(to_minute(NOW) - 30, to_minute(NOW)))
    API.read(Reply(200, envelope(report(series(period(step(1)))))), batch)
    assert (len(batch), batch.rejected) == (0, 2)


def test_missing_value_is_null_even_with_a_filler_that_is_no_number():
    batch = read(
        report(series(period(step(1, withdrawn="n/a", quality="A02"), step(2, quality=""))))
    )
    assert list(batch.curves[Series(POINT, "active_withdrawn", 1)].readings.values()) == [
        (None, "A02"),
        (1, None),
    ]


def test_unescaped_ampersand_does_not_lose_the_reply():
    assert withdrawn(read(report(series(period(step(1)), extra="<mRID>R&D</mRID>")))) == {0: 1}


def test_character_reference_is_read_wherever_it_falls_in_a_long_reply():
    def padded(size):
        return report(series(period(step(1, withdrawn="&#49;2")), extra=f"<a>{'x' * size}&</a>"))

    edge = 2**16 - envelope(padded(0)).index(b"&#49;")
    for size in range(edge - 20, edge + 5):
        assert withdrawn(read(padded(size))) == {0: 12}


@pytest.mark.parametrize(
    ("body", "status"),
    [(fault("SPEED_DATACPT_F08"), 500), (fault("SPEED_DATACPT_F08"), 200), (report(), 200)],
)
def test_no_data_is_an_empty_read(body, status):
    batch = read(body, status)
    assert (len(batch), batch.rejected) == (0, 0)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"<!DOCTYPE html><html><body>Maintenance</body></html>", "HTML"),
        (envelope(report(series(period(step(1)))))[:-20], "not complete"),
        (b"", "not complete"),
        (envelope("<ok/>"), "no energy account"),
        (b'<!DOCTYPE a [<!ENTITY e "34">]>' + envelope(report()), "DOCTYPE"),
        (('<!DOCTYPE a [<!ENTITY e "34">]>' + report()).encode("utf-16"), "DOCTYPE"),
    ],
)
def test_malformed_reply_with_status_200_is_unreadable(body, cause):
    with pytest.raises(Unreadable, match=cause):
        read(body)


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((2, 3, 6, 7, 13, 14, 20, 21, 25, 26, 27, 28), Fault.BAD_REQUEST),
        ((4,), Fault.TOO_MANY_POINTS),
        ((5,), Fault.NOT_RECENT),
        ((10,), Fault.TOO_MANY_VALUES),
        ((16,), Fault.NOT_SUBSCRIBED),
        ((18,), Fault.TOO_OLD),
        ((22, 23), Fault.POINT_REFUSED),
        ((29,), Fault.MISSPELLED),
        ((99,), Fault.UNAVAILABLE),
    ],
)
def test_every_fault_has_a_meaning_and_keeps_its_call_id(numbers, expected):
    for code in (f"SPEED_DATACPT_F{number:02}" for number in numbers):
        found = refusal(fault(code), 500)
        assert (found.fault, found.code, found.call_id) == (expected, code, "Id-42")


def test_guides_own_fault_is_read(samples):
    found = refusal((samples / "rte-guide/fault.xml").read_bytes(), 500)
    assert (found.code, found.call_id) == ("SPEED_DATACPT_F02", "Id-c147d45599547025d4a42ab8")


def test_soap_11_fault_is_read():
    body = "<e:Fault><faultcode>e:Client</faultcode>"
    body += "<faultstring>COMMON_ACCESS_F02 no</faultstring></e:Fault>"
    assert refusal(body, 403).fault is Fault.NOT_SUBSCRIBED


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"reset": "42"}, 42),
        ({"retry-after": "7"}, 7),
        ({"reset": "1e99"}, None),
        ({"reset": "9" * 10}, 86400),
        ({}, None),
    ],
)
def test_wait_after_429_comes_from_either_header(headers, seconds):
    for body in (fault("COMMON_ACCESS_F03"), b"<html>slow down</html>"):
        found = refusal(body, 429, headers)
        assert (found.fault, found.wait) == (
            Fault.THROTTLED,
            seconds and timedelta(seconds=seconds),
        )


def test_providers_text_cannot_forge_a_log_line():
    assert str(refusal(fault("X", "a\nb\u009b2J"), 500)).isprintable()


@given(
    st.lists(
        st.sampled_from(["1", "-0", "2.0005", " 7\n", "1e9", "2e9", "nan", "1,5", "1_0", "x"]),
        max_size=5,
    )
)
def test_usual_reply_reads_the_same_by_the_quick_way_and_the_slow(quantities):
    steps = [step(n + 1, withdrawn=quantity) for n, quantity in enumerate(quantities)]
    # A stray Point with no fields puts every column out of line.
    quick, slow = (read(report(series(period(*steps, stray)))) for stray in ("", "<Point/>"))
    assert repr(withdrawn(quick)) == repr(withdrawn(slow))
    assert quick.rejected == slow.rejected - 2
