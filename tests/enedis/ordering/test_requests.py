import asyncio
import json
import tomllib
from datetime import timedelta

import pytest

from collector.enedis.ordering import api
from collector.enedis.ordering.requester import Disposition
from collector.net.http import Reply
from collector.simulator import CLIENT_ID, CLIENT_SECRET, ENEDIS_KEY, Fault
from tests.support.enedis_files import PRM
from tests.support.enedis_source import OTHER_PRM, meter
from tests.support.manual import blocks

CONSUMER = {"name": "Usine & Fils", "consumption": True, "production": False}
PRODUCER = {"name": "Solar SAS", "consumption": False, "production": True}


def codes(rig):
    return [call.code for call in rig.simulator.calls("enedis")]


def test_a_request_declares_each_holder_and_asks_no_more_than_the_settings(rig):
    rig.start(
        meters=[meter(holders=[CONSUMER, PRODUCER], directions=["production"], data=["index"])]
    )
    settings = rig.settings.sources["sites"]
    assert json.loads(api.ask(settings, settings.meters[0], "token").body) == {
        "usage_point_Id": PRM,
        "holder_agreement_declaration": [
            {
                "holder_name": name,
                "production_agreement": production,
                "consumption_agreement": consumption,
            }
            for name, production, consumption in [
                ("Usine & Fils", "false", "true"),
                ("Solar SAS", "true", "false"),
            ]
        ],
        "contact_canal_id": "11111111",
        "production": "true",
        "consumption": "false",
        "load_curve": "false",
        "index": "true",
        "dynamic_tarification_parameters": "false",
    }


def test_deliveries_give_every_value_and_write_only_what_is_new(rig):
    worker = rig.log_in(meters=[meter(holders=[CONSUMER, PRODUCER], data=["load_curve", "tariff"])])
    began = rig.clock.now().replace(minute=0)
    assert rig.ask()
    assert rig.states("enedis_requests") == ["pending"]
    rig.wait(minutes=31)
    rig.collect()

    expected = rig.simulator.sites.rows(PRM, began - timedelta(days=1), began.replace(minute=30))
    assert set(rig.sql("SELECT product, ts, value FROM metering.measurements")) == {
        (row.product, row.ts, row.value) for row in expected
    }
    assert rig.sql("SELECT count(*) FROM collector.value_rows GROUP BY receipt_id ORDER BY 1") == [
        (5 * 6,),
        (5 * 288,),
    ]
    assert rig.states("enedis_requests") == ["delivered"] * 2
    tariff = "body -> 'parametresTarifaires' ->> 'posteCourant'"
    assert rig.sql(f"SELECT DISTINCT state, {tariff} FROM metering.documents") == [
        ("loaded", "HPH")
    ]
    assert rig.sql("SELECT * FROM metering.gaps") == []
    status = worker.status()
    assert (status.problems, status.points) == ([], {"active": 1})
    assert status.newest_value == began.replace(minute=25)
    rig.context.metrics.state.statuses = [status]
    metrics = rig.context.metrics.render().decode()
    assert 'collector_values_total{result="new",source="sites"} 1470' in metrics
    assert 'collector_enedis_meters{source="sites"} 1' in metrics


def test_the_30_minute_rule_holds_across_restarts_and_for_a_person(rig):
    rig.log_in()
    assert rig.ask()
    rig.wait(minutes=29)
    worker = rig.start()
    assert not rig.ask()
    assert asyncio.run(worker.requester.ask_now(PRM)).disposition is Disposition.ALREADY_PENDING
    rig.wait(minutes=1)
    assert asyncio.run(worker.requester.ask_now(PRM)).disposition is Disposition.ACCEPTED
    rig.wait(minutes=2)
    assert not rig.ask()
    assert codes(rig) == [None, None]


def test_two_replicas_ask_for_each_meter_once(rig):
    meters = [meter(), meter(OTHER_PRM)]
    replicas = [rig.log_in(meters=meters), rig.start(meters=meters)]

    async def both():
        await asyncio.gather(*(worker.requester.ask_next() for worker in replicas))

    for _ in range(4):
        rig.wait(seconds=6)
        asyncio.run(both())
    assert [call.points for call in rig.simulator.calls("enedis")] == [(PRM,), (OTHER_PRM,)]
    assert rig.states("enedis_requests") == ["pending"] * 2


@pytest.mark.parametrize("fault", [Fault.drop(), Fault.truncate()], ids=lambda fault: fault.name)
def test_a_request_whose_answer_is_lost_is_not_repeated_and_its_file_closes_it(rig, fault):
    rig.log_in()
    rig.simulator.faults.queue("enedis", fault)
    assert rig.ask()
    rig.wait(minutes=20)
    assert not rig.ask()
    rig.poll()
    [(state, request_id)] = rig.sql("SELECT state, request_id FROM metering.enedis_requests")
    assert state == "delivered"
    assert request_id in next(rig.inbox.iterdir()).name


def test_already_pending_is_no_failure(rig):
    rig.log_in()
    rig.simulator.faults.queue("enedis", Fault.code("ADAM-ERR0110"))
    assert rig.ask()
    rig.wait(minutes=20)
    assert not rig.ask()
    assert (rig.states("enedis_requests"), rig.problems()) == (["pending"], "")


@pytest.mark.parametrize("status", [429, 500, 503])
def test_a_request_that_is_put_off_is_made_again_after_a_growing_wait(rig, status):
    rig.log_in()
    rig.simulator.faults.queue("enedis", Fault.status(status), times=2)
    assert rig.ask()
    assert f"HTTP_{status}" in rig.problems()
    while len(codes(rig)) < 3:
        rig.ask()
    first, second, third = (at for (at,) in rig.sql("SELECT started_at FROM metering.calls"))
    assert 8 <= (second - first).total_seconds() < 32 <= (third - second).total_seconds() < 60
    assert (rig.states("enedis_requests"), rig.problems()) == (["pending"], "")


@pytest.mark.parametrize("status", [401, 403])
def test_a_token_that_expired_early_is_refreshed(rig, status):
    rig.log_in()
    rig.simulator.enedis.expired_status = status
    rig.simulator.faults.queue("enedis", Fault.expire_tokens())
    assert [rig.ask(), rig.ask()] == [True, True]
    assert (rig.states("enedis_requests"), rig.problems()) == (["pending"], "")


def test_an_application_without_access_is_refreshed_once_only(rig):
    rig.log_in()
    rig.simulator.clients[CLIENT_ID].subscriptions = ()
    assert sum(rig.ask() for _ in range(8)) == 3
    assert rig.simulator.call_counts["enedis_token"] == 2 + 1
    assert "even a fresh token" in rig.problems()
    assert rig.gauge("credentials_refused") == 1


GUIDE_CODES = [
    7,
    10,
    11,
    12,
    13,
    19,
    23,
    24,
    59,
    67,
    94,
    106,
    109,
    111,
    112,
    115,
    116,
    117,
    118,
    120,
]


def test_each_refusal_in_the_guide_is_the_meters_and_has_its_own_reason():
    reasons = set()
    for code in ["Invalid_request", "ADAM-ERR9999", *(f"ADAM-ERR{n:04}" for n in GUIDE_CODES)]:
        with pytest.raises(api.CallFailure) as raised:
            api.read_answer(Reply(400, json.dumps({"error": code}).encode()))
        assert (Disposition.of(raised.value), raised.value.code) == (
            Disposition.METER_REFUSED,
            code,
        )
        reasons.add(raised.value.text)
    assert len(reasons) == len(GUIDE_CODES) + 2


def test_a_refused_meter_holds_up_no_other_and_is_tried_again_after_a_reload(rig):
    rig.log_in(meters=[meter(), meter(OTHER_PRM)])
    rig.simulator.enedis.refusals[PRM] = "ADAM-ERR0012"
    assert rig.ask()
    rig.collect()
    assert rig.states("enedis_requests") == ["failed", "delivered"]
    assert f"{PRM}: Enedis refuses the request" in rig.problems()
    assert "cut off" in rig.problems()
    assert rig.sql("SELECT state FROM metering.points ORDER BY point") == [
        ("refused",),
        ("active",),
    ]
    assert rig.sql("SELECT DISTINCT point, cause FROM metering.gaps") == [(PRM, "refused")]

    del rig.simulator.enedis.refusals[PRM]
    rig.start(meters=[meter()])
    rig.collect()
    assert rig.sql("SELECT state FROM metering.points ORDER BY point") == [("active",), ("left",)]
    assert rig.problems() == ""


def test_changing_a_refused_meters_settings_tries_it_at_once(rig):
    rig.log_in()
    rig.simulator.faults.queue("enedis", Fault.code("ADAM-ERR0112"))
    assert rig.ask()
    rig.start(meters=[meter(data=["index"])])
    rig.collect()
    assert (rig.states("documents"), rig.problems()) == (["loaded"], "")
    assert rig.sql("SELECT * FROM metering.gaps") == []


def test_a_request_is_overdue_until_its_file_comes(rig):
    rig.log_in()
    rig.simulator.enedis.delivery_delay = timedelta(minutes=70)
    assert rig.ask()
    rig.wait(minutes=61)
    assert rig.ask()
    assert rig.states("enedis_requests") == ["overdue", "pending"]
    assert rig.gauge("enedis_overdue_requests") == 1
    assert "contact_channel" in rig.problems()
    rig.wait(minutes=10)
    rig.poll()
    assert (rig.states("enedis_requests"), rig.problems()) == (["delivered", "pending"], "")


def test_a_file_that_says_it_brought_nothing_fails_its_request(rig):
    rig.log_in()
    rig.simulator.enedis.statuses[PRM] = "ECHEC"
    rig.collect()
    assert (rig.states("enedis_requests"), rig.states("documents")) == (["failed"], ["stored"])
    assert "ECHEC" in rig.problems()


def test_the_manuals_settings_for_the_api_lead_to_a_first_curve(rig, tmp_path):
    [source] = blocks("enedis.md", "toml", "Order through the API")
    (tmp_path / "enedis.secret").write_text(CLIENT_SECRET)
    (tmp_path / "enedis.keys").write_text(ENEDIS_KEY)
    table = tomllib.loads(source)["sources"]["sites"]
    table |= {key: str(tmp_path / table[key]) for key in ("client_secret_file", "keys_file")}
    table |= {"client_id": CLIENT_ID, "inbox": str(rig.inbox), "client_secret": None, "keys": None}
    rig.log_in(**table)
    rig.collect()
    [query] = blocks("enedis.md", "sql")
    assert len(rig.sql(query)) == 12
