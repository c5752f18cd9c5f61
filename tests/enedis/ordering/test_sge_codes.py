"""SGE's published codes, and its homologation."""

import pytest
from lxml import etree

from collector.enedis.ordering.homologation import PRM as TEST_PRM
from collector.enedis.ordering.homologation import require_test_platform
from collector.enedis.settings import SgeSettings
from collector.model.errors import UsageError
from tests.enedis.ordering.test_sge import order, texts
from tests.support.commands import collector, write_settings
from tests.support.enedis_source import OTHER_PRM, PRM, meter, sge_table


def test_the_same_request_under_way_is_pending(rig, start_sge):
    rig.simulator.enedis.refusals[PRM] = "SGT584"
    start_sge()
    assert rig.ask()
    assert (rig.states("enedis_requests"), rig.problems()) == (["pending"], "")


def test_a_wrong_contract_takes_the_source_down_and_blames_no_meter(rig, start_sge):
    worker = start_sge(contract="7654321", meters=[meter(), meter(prm=OTHER_PRM)])
    assert rig.ask()
    status = worker.status()
    assert status.down_since
    assert [problem.points for problem in status.problems] == [()]
    assert all(word in rig.problems() for word in ("SGT471", "`contract`", "`login`"))


def test_a_wrong_setting_is_named_and_waits_a_day(rig, start_sge):
    rig.simulator.enedis.refusals[PRM] = "SGT585"
    start_sge()
    assert rig.ask()
    assert "directions" in rig.problems()
    for hours, asks in ((22, False), (3, True)):
        rig.wait(hours=hours)
        assert rig.ask() == asks


def test_unmet_conditions_take_the_source_down_only_if_every_meter_gets_them(rig, start_sge):
    rig.simulator.enedis.refusals.update({PRM: "SGT402", OTHER_PRM: "SGT402"})
    worker = start_sge(meters=[meter(), meter(prm=OTHER_PRM)])
    for is_down in (False, True):
        assert rig.ask()
        assert bool(worker.status().down_since) == is_down


def test_a_request_names_its_prm_its_version_and_a_private_person():
    person = {"person": {"surname": "Doe", "first_name": "J"}}
    request = order(holders=[person | {"consumption": True, "production": False}])
    assert texts(request, "infoFonctionnelles/pointId") == [PRM]
    assert texts(request, "personnePhysique/*") == ["Doe", "J"]
    assert SgeSettings(kind="enedis-sge", version="1.1").url.endswith("/v1.1")


@pytest.mark.parametrize(
    ("code", "answers", "status"),
    [(None, ["SGT200", "SGT566"], 0), ("SGT500", ["SGT500: ", "no failure"], 0), ("SGT402", [], 1)],
)
def test_homologate_plays_both_cases_and_keeps_them_for_the_report(
    rig, url, tmp_path, code, answers, status
):
    if code:
        rig.simulator.enedis.refusals[TEST_PRM] = code
    source = sge_table(rig.url, rig.inbox) | {"call_interval": "100ms"}
    rig.simulator.quota.intervals.pop("enedis", None)
    config = write_settings(tmp_path, url, sources={"sites": source})
    said = collector(
        "enedis", "homologate", "--output", tmp_path / "out", config=config, expect=status
    )
    assert all(word in said.stdout for word in ("F375A-R1", "F375A-NR1", TEST_PRM, *answers))
    requests = [etree.parse(tmp_path / f"out/F375A-{case}-request.xml") for case in ("R1", "NR1")]
    paths = ("accordClient", "accesDonnees/injection", "cdc", "idx")
    assert [[request.findtext(f".//{path}") for path in paths] for request in requests] == [
        ["true", "false", "true", "false"],
        ["false", "true", "false", "true"],
    ]
    assert len(list((tmp_path / "out").glob("*-reply.xml"))) == 2
    assert rig.states("enedis_requests") == []


def test_homologate_refuses_the_production_address():
    with pytest.raises(UsageError, match="production"):
        require_test_platform("sites", SgeSettings(kind="enedis-sge"))
