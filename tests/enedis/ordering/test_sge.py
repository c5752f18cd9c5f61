"""Ordering through SGE, over real TLS with a client certificate."""

import tomllib
from datetime import timedelta

import pytest
from cryptography import x509
from lxml import etree

from collector.enedis.ordering import sge
from collector.enedis.ordering.requester import Disposition
from collector.enedis.settings import SgeSettings
from collector.model.calls import CallFailure
from collector.net.http import Reply
from collector.simulator import ENEDIS_KEY, SGE_PATH, Fault, Simulator
from tests.support.enedis_files import PRM
from tests.support.enedis_source import OTHER_PRM, meter, sge_table
from tests.support.manual import blocks
from tests.support.tls import certificate

HOLDERS = [
    {"name": "Usine <A> & Fils", "consumption": True, "production": False},
    {"name": "Énergie SAS", "consumption": False, "production": True},
]
SCHEMAS = {
    "Header": "Dictionnaires/Technique/v1.0/ENEDIS.Dictionnaire.Technique.v1.0.xsd",
    "Body": "Services/CommandeTransmissionDonneesInfraJ/"
    "CommanderTransmissionDonneesInfraJ-v1.0.xsd",
}


def order(**changes):
    table = sge_table("http://127.0.0.1", "inbox") | {"meters": [meter(**changes)]}
    settings = SgeSettings.model_validate(table)
    return sge.ask(settings, settings.meters[0])


def texts(request, path):
    return [element.text for element in etree.fromstring(request.body).iterfind(f".//{path}")]


def test_requests_and_the_simulators_replies_validate_against_enedis_schemas(samples):
    schemas = {part: etree.XMLSchema(file=samples / "sge-xsd" / p) for part, p in SCHEMAS.items()}
    simulator = Simulator(points=1)
    for request in (order(), order(holders=HOLDERS, data=["load_curve", "index", "tariff"])):
        reply, repeat = (
            simulator.handle("POST", request.url, request.headers, request.body) for _ in range(2)
        )
        for message in (request.body, reply.body):
            for part, schema in schemas.items():
                [content] = etree.fromstring(message).find(f"{{*}}{part}")
                schema.assertValid(content)
        schemas["Header"].assertValid(etree.fromstring(repeat.body).find(".//detail/*"))


def test_a_request_declares_each_holder_and_asks_no_more_than_the_settings():
    request = order(holders=HOLDERS, directions=["production"], data=["index"])
    assert texts(request, "denominationSociale") == [holder["name"] for holder in HOLDERS]
    assert texts(request, "declarationAccordClient/soutirage") == ["true", "false"]
    assert texts(request, "declarationAccordClient/injection") == ["false", "true"]
    asked = ("injection", "soutirage", "cdc", "idx", "ptd")
    assert [n for n in asked if texts(request, f"accesDonnees/{n}") == ["true"]] == [
        "injection",
        "idx",
    ]
    assert texts(request, "appelDemandeurId") == [request.id]


def test_a_holder_who_consents_to_nothing_is_not_declared_as_agreeing():
    request = order(holders=[HOLDERS[0], HOLDERS[1] | {"production": False}])
    assert texts(request, "denominationSociale") == [HOLDERS[0]["name"]]


def fault(content):
    return f'<s:Envelope xmlns:s="urn:s"><s:Body><s:Fault>{content}</s:Fault></s:Body></s:Envelope>'


@pytest.mark.parametrize(
    ("status", "body", "disposition", "words"),
    [
        (
            500,
            fault('<resultat code="SGT4Q1">Non télé\nopérable.</resultat>'),
            "METER_REFUSED",
            "SGT4Q1: Non télé opérable",
        ),
        (200, fault('<resultat code="SGT4Q1"/>'), "METER_REFUSED", "no reason given"),
        (500, fault('<resultat code="SGT500">Panne</resultat>'), "NOT_TAKEN", "Panne"),
        (500, fault("<faultstring>Policy Falsified</faultstring>"), "NOT_TAKEN", "Policy"),
        (503, "<html>Maintenance", "NOT_TAKEN", "HTTP_503"),
        (504, fault("<faultstring>Timeout</faultstring>"), "UNCERTAIN", "HTTP_504"),
        (403, "", "CREDENTIALS_REFUSED", "refused the certificate"),
        (200, "<a><demandeId>M00", "UNCERTAIN", "no demandeId"),
    ],
)
def test_a_reply_with_no_id_says_why_and_whether_to_repeat(status, body, disposition, words):
    with pytest.raises(CallFailure) as raised:
        sge.read_answer(Reply(status, body.encode()))
    assert Disposition.of(raised.value).name == disposition
    assert words in str(raised.value)


def test_a_refused_meter_shows_sges_text_and_holds_up_no_other(rig, start_sge):
    worker = start_sge(meters=[meter(), meter(OTHER_PRM)])
    assert {f.level for f in rig.check().values()} == {"ok"}
    assert rig.sql("SELECT * FROM metering.enedis_requests") == []
    rig.simulator.enedis.refusals[PRM] = "SGT4Q1"
    assert rig.ask()
    rig.collect()
    assert rig.states("enedis_requests") == ["failed", "delivered"]
    status = worker.status()
    [problem] = status.problems
    assert (status.kind, status.down_since, problem.points) == ("enedis-sge", None, (PRM,))
    assert "SGT4Q1: Le point n'est pas éligible" in problem.text


def test_a_certificate_that_is_turned_away_is_named_and_leaves_nothing_pending(
    rig, start_sge, tmp_path
):
    start_sge(cert_file=str(certificate(tmp_path / "stranger.pem")))
    finding = rig.check()["SGE"]
    assert finding.level == "failed"
    assert "cert_file" in finding.text
    assert rig.ask()
    assert "cert_file" in rig.problems()
    assert (rig.states("enedis_requests"), rig.simulator.calls("enedis")) == ([], [])

    start_sge()
    rig.simulator.faults.queue("enedis", Fault.status(403))
    assert rig.ask()
    assert rig.gauge("credentials_refused") == 1
    rig.wait(minutes=1)
    rig.collect()
    assert (rig.problems(), rig.gauge("credentials_refused")) == ("", 0)


def test_a_connection_that_is_dropped_casts_doubt_on_the_certificate(rig, start_sge):
    start_sge()
    rig.simulator.faults.queue("enedis", Fault.drop())
    assert rig.ask()
    assert "whether SGE accepts the certificate" in rig.problems()
    assert rig.states("enedis_requests") == ["pending"]


def test_a_certificate_about_to_expire_is_announced(rig, start_sge, tmp_path):
    start_sge()
    end = x509.load_pem_x509_certificate((tmp_path / "sge.pem").read_bytes()).not_valid_after_utc
    assert rig.gauge("enedis_certificate_expiry_timestamp_seconds") == end.timestamp()
    assert "certificate" not in rig.problems()
    rig.clock.time = end - timedelta(days=3)
    assert f"expires on {end:%Y-%m-%d}: renew it" in rig.problems()


def test_a_wrong_contract_is_shown_by_the_first_order(rig, start_sge):
    start_sge(contract="7654321")
    assert rig.ask()
    assert "SGT471: Ce contrat n'existe pas" in rig.check()["credentials"].text


def test_check_doubts_an_address_where_nothing_is_served(rig):
    rig.start(sge_table(rig.url, rig.inbox), url=rig.url + SGE_PATH + "/absent")
    finding = rig.check()["SGE"]
    assert finding.level == "warning"
    assert "check `url`" in finding.text


def test_the_manuals_settings_and_meters_file_are_accepted_by_sge(rig, start_sge, tmp_path):
    [source], [meters] = (
        blocks("enedis.md", "toml", "Order through SGE"),
        blocks("enedis.md", "csv"),
    )
    table = tomllib.loads(source)["sources"]["third_party"]
    (tmp_path / table["meters_file"]).write_text(meters)
    (tmp_path / table["keys_file"]).write_text(ENEDIS_KEY)
    table |= {key: str(tmp_path / name) for key, name in table.items() if key.endswith("_file")}
    rig.simulator.enedis.contracts = {table["login"]: table["contract"]}
    start_sge(**table | {"inbox": str(rig.inbox), "meters": None, "keys": None})
    assert rig.ask()
    rig.collect()
    assert rig.states("documents") == ["loaded"] * 2
