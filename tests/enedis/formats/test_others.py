"""The flows that are named, and not loaded."""

import json
import re

import pytest

from tests.support.enedis_files import PRM, history_csv, portal_csv, r63_json, read, refusal

DAILY = "Identifiant PRM;Grandeur physique;Grandeur métier;Unité;Horodate;Valeur\n" + PRM
SOAP = '<s:Envelope xmlns:s="urn:soap"><s:Body>{}</s:Body></s:Envelope>'
SGE = 'xmlns:e="http://www.enedis.fr/sge/b2b/technique/v1.0"'


@pytest.mark.parametrize(
    ("flow", "body", "name"),
    [
        ("R15", b"<R15><PRM/></R15>", "a"),
        ("R17", b"<Index_C2_C3_C4/>", "a"),
        ("R151", "<?xml version='1.0'?><!-- <R50> --><R151/>".encode("utf-16"), "a"),
        (
            "C15",
            b"<a><En_Tete_Flux><Identifiant_Flux>C15</Identifiant_Flux></En_Tete_Flux></a>",
            "a",
        ),
        ("R65", r63_json("2026-01-15;9;R;P1D;0", flow="R65"), "a"),
        ("R66", r63_json(flow="R66B"), "a"),
        ("R67", r63_json(flow="R67"), "a"),
        ("R65", f"{DAILY};EA;CONS;Wh;2026-01-15;9\n".encode(), "a"),
        ("R66", f"{DAILY};PMA;CONS;VA;2026-01-15 10:03:07;9\n".encode(), "a"),
        ("R67", f"Identifiant PRM;Unité;Quantité\n{PRM};kWh;9\n".encode(), "a"),
        ("C68", json.dumps([{"idPrm": PRM, "donneesGenerales": {}}]).encode(), "a"),
        ("C68", f"PRM;Segment\n{PRM};C4\n".encode(), "ENEDIS_C68_P_ITC_M0000001.csv"),
        ("SGE reply", SOAP.format(f"<e:mesuresResponse {SGE}/>").encode(), "a"),
        ("SGE reply", SOAP.format(f"<s:Fault><e:erreur {SGE}/></s:Fault>").encode(), "a"),
        ("Data Connect", b'{"meter_reading": {"interval_reading": []}}', "a"),
        ("historique", history_csv("2026-01-15;9", kind="Consommation quotidienne"), "a"),
        ("portal export", portal_csv("15/01/2026;9", header="Date;Valeur (en kWh)"), "a"),
    ],
)
def test_another_flow_is_named_and_kept_with_no_advice(flow, body, name):
    contents = read(body, name)
    assert (contents.formats, contents.state) == ([f"Enedis {flow}"], "stored")
    assert contents.batch.is_empty
    assert contents.parts[0].is_unsupported
    assert re.fullmatch(f"it is .*{flow}.*, which collector does not load", contents.detail)


def test_another_flow_that_is_cut_short_may_still_be_arriving():
    assert "not complete" in refusal(read(b"<R15><PRM>"))


def test_unknown_xml_is_blamed_on_no_provider():
    assert "XML, but none of the formats" in refusal(read(b"<recipe/>"))
