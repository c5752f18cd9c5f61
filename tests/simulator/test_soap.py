from pathlib import Path

import pytest
from lxml import etree

from collector.simulator import CLIENT_ID, Client, Publication, SoapRules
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

SAMPLES = Path(__file__).parents[3] / "shared/samples"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="../shared/samples is absent")


def troubled():
    caller = Caller(publication=Publication(late_share=0.3))
    caller.world.kill_meter(
        caller.world.points[0], NOW - 80 * MINUTE, NOW - 70 * MINUTE, absent=True
    )
    return caller


@pytest.mark.parametrize("size", [1, 5, 10])
@pytest.mark.parametrize("start", [-90, -30])
def test_reply_holds_exactly_what_is_published(size, start):
    caller = troubled()
    values = soap_values(caller.soap(("resolution", f"PT{size}M"), *window(start, start + 30)))
    begin = NOW + start * MINUTE
    assert values == keyed(caller.world.rows(begin, begin + 30 * MINUTE, resolution=size * MINUTE))


@needs_samples
def test_reply_is_valid_against_the_schema():
    schema = etree.XMLSchema(file=SAMPLES / "entsoe-xsd/iec62325-451-4-settlement_v4_0.xsd")
    document = etree.fromstring(troubled().soap(*window()).body).find("{*}Body")[0]
    assert schema.validate(document), schema.error_log


@needs_samples
@pytest.mark.parametrize("name", ["defaults", "full", "sandbox"])
def test_requests_of_the_guide_are_understood(name):
    caller = Caller()
    caller.post((SAMPLES / f"rte-guide/request_{name}.xml").read_bytes())
    assert caller.simulator.calls("soap")[0].window is not None


@pytest.mark.parametrize(
    ("attributes", "fault"),
    [
        ([("StartTime", "2026-03-10T11:00:00Z"), ("EndTime", stamp(-40))], "F02"),
        ([("resolution", "PT15M")], "F03"),
        ([(POINT, n) for n in range(101)], "F04"),
        (window(-91, -60), "F05"),
        ([("StartTime", stamp(-60))], "F06"),
        (window(-60, -60), "F07"),
        (window(0, 30), "F08"),
        (window(-36 * 60, -36 * 60 + 30), "F18"),
        ([("product", "8716867000016")] * 3, "F20"),
        ([("resolution", "PT1M")] * 2, "F21"),
        ([(POINT, "17Z000000000001G")], "F22"),
        ([("resolution", "PT5M"), *window(-64, -56)], "F25"),
        ([("product", "1")], "F26"),
        ([("resolution", "PT10M"), *window(-85, -60)], "F27"),
        ([("resolution", "PT10M"), *window(-80, -65)], "F28"),
        ([("starttime", stamp(-60))], "F29"),
    ],
)
def test_bad_request_gets_its_fault(attributes, fault):
    response = Caller().soap(*attributes)
    assert (response.status, fault_of(response)) == (500, f"SPEED_DATACPT_{fault}")


@pytest.mark.parametrize(
    ("rules", "attributes", "fault"),
    [
        (SoapRules(literal_f05=True), window(), "F05"),
        (SoapRules(max_values=1439), window(), "F10"),
        (SoapRules(point_attributes=["marketEvalutationPoint.mRID"]), [(POINT, "x")], "F29"),
        (SoapRules(product_attribute=False), [("product", "8716867000016")], "F29"),
    ],
)
def test_uncertain_rule_can_be_switched_on(rules, attributes, fault):
    assert fault_of(Caller(soap=rules).soap(*attributes)) == f"SPEED_DATACPT_{fault}"


@pytest.mark.parametrize(
    ("attributes", "first", "last"),
    [([], -40, -11), ([("resolution", "PT5M"), *window(-99, -62)], -95, -70)],
)
def test_window_is_defaulted_or_trimmed(attributes, first, last):
    caller = Caller(publication=Publication((0 * MINUTE, 0 * MINUTE)))
    times = {ts for _, _, ts in soap_values(caller.soap(*attributes))}
    assert (min(times), max(times)) == (NOW + first * MINUTE, NOW + last * MINUTE)


def test_only_a_sound_soap_1_2_message_gets_through():
    caller, body = Caller(), status_request([])
    old = body.replace(b"www.w3.org/2003/05/soap-envelope", b"schemas.xmlsoap.org/soap/envelope/")
    assert caller.post(status_request([], prefix="sc")).status == 407
    assert caller.post(body, content_type="text/xml").status == 400
    for bad in (old, body[:-9], b"", status_request([], mrid="x" * 36)):
        assert fault_of(caller.post(bad)) == "SPEED_DATACPT_F13"


def test_mandate_is_checked_at_the_time_of_the_call():
    caller = Caller()
    point = caller.world.points[0]
    caller.world.set_mandate(point, NOW, NOW + HOUR)
    assert caller.soap((POINT, point), *window()).status == 200
    caller.now += HOUR
    assert fault_of(caller.soap((POINT, point), *window())) == "SPEED_DATACPT_F23"
    assert {key[0] for key in soap_values(caller.soap())} == set(caller.world.points[1:])


def test_each_client_has_its_own_perimeter_and_entitlement():
    caller = Caller()
    caller.simulator.clients[CLIENT_ID].entitled = False
    assert fault_of(caller.soap()) == "SPEED_DATACPT_F16"
    caller.simulator.clients["other"] = Client("secret", points=caller.world.points[:2])
    caller.log_in("other", "secret")
    assert {key[0] for key in soap_values(caller.soap())} == set(caller.world.points[:2])


def test_sandbox_serves_the_specimen_named_by_the_request_id():
    def specimen(number):
        return Caller().post(status_request([], mrid=number), "/soap/sandbox")

    assert {quality for _, quality in soap_values(specimen(3)).values()} == {"A02", "A04", "A05"}
    assert soap_values(specimen(5)).keys() == soap_values(specimen(3)).keys()
    assert fault_of(specimen(99)) == "SPEED_DATACPT_F14"


def test_reply_can_come_as_soap_1_1():
    response = Caller(soap=SoapRules(legacy_replies=True)).soap()
    assert response.headers["Content-Type"].startswith("text/xml")
    assert etree.fromstring(response.body).tag.startswith("{http://schemas.xmlsoap.org/")
