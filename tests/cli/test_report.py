import json
import re
from zipfile import ZipFile

import pytest
from lxml import etree

from collector.cli.providers import PROVIDERS
from collector.report.bundle import Report
from collector.report.masking import Mask
from collector.report.skeleton import skeleton
from collector.simulator import CLIENT_ID, CLIENT_SECRET, Fault
from tests.support.commands import collector, daemon, eventually, free_port, write_settings
from tests.support.enedis_files import IFJ_NAME, KEY, PRM, encrypted, zipped
from tests.support.providers import provider, soap

# The settings have neither of these names, and the report cannot know that they are names.
STRANGER, STREET = "Zéphyrin Galopeau", "Quincampoix"
PASSWORD = "all of these words are in the code"
DELIVERIES = {
    IFJ_NAME: encrypted(
        zipped(
            {
                f"{PRM}.json": json.dumps(
                    {
                        "etat": "REALISEE",
                        "titulaire": STRANGER,
                        PRM: {"Haut Fourneau": 1, "siteFourneau": 2, STRANGER: 3},
                        "relevesInedits": [{"d": "2026-01-15T10:05:00+01:00", "v": 73142.857}],
                    }
                )
            }
        )
    ),
    f"{STREET}.xml": (
        f'<Flux rue="{STREET}"><!-- {STRANGER} --><Qte>86421</Qte><Cle>{PASSWORD}'
    ).encode(),
    "export.csv": (
        f"Client;{STRANGER}\nJour;Puissance_inedite;Site\n15/01/2026;517,3;{STREET}\n"
    ).encode("cp1252"),
}


def test_report_shows_what_was_unreadable_and_nothing_that_was_planted(tmp_path, url, sql):
    (inbox := tmp_path / "inbox-of-bellerive").mkdir()
    for name, body in DELIVERIES.items():
        (inbox / name).write_bytes(body)
    with provider() as simulator:
        for fault in (Fault.truncate(), Fault.html(), Fault.status(503)):
            simulator.faults.queue("soap", fault)
        points = simulator.world.points
        labels = (
            f'[points.{points[0]}]\nname = "Haut Fourneau"\nsite = "Gravelines"\n'
            f'[portfolios.tramontane]\nmembers = [{{ point = "{points[1]}" }}]'
        )
        sources = {
            "acierie": soap(simulator, history="2h", points=points),
            "bellerive": {"kind": "enedis", "inbox": inbox, "keys": [KEY], "poll_every": "100ms"}
            | {"client_id": CLIENT_ID, "client_secret": CLIENT_SECRET, "url": simulator.url},
        }
        http = {"listen": "127.0.0.1:0", "password": PASSWORD}
        config = write_settings(tmp_path, url, labels, sources=sources, http=http)
        with daemon(config):
            eventually(lambda: len(sql("SELECT FROM metering.documents")) == len(DELIVERIES))
            eventually(lambda: sql("SELECT FROM metering.latest"))
    assert (
        "Left out" not in collector("report", "--output", tmp_path / "r.zip", config=config).stderr
    )
    with ZipFile(tmp_path / "r.zip") as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    text = "\n".join([*files, *files.values()])

    planted = [
        *(CLIENT_ID, CLIENT_SECRET, KEY[:16], PASSWORD, "17X100000000001V", PRM, *points),
        *("Fourneau", "Gravelines", "tramontane", "acierie", "bellerive", "phyrin", "Galopeau"),
        *(STREET, "73142", "86421", "517,3", tmp_path.name),
    ]
    assert [secret for secret in planted if secret.lower() in text.lower()] == []
    assert {"versions.json", "settings.json", "status.json", "calls.json"} <= files.keys()
    assert '"relevesInedits": [{"d": "2026-01-15T10:05:00+01:00", "v": 99999.999}]' in text
    assert '<Flux rue="Aaaaaaaaaaa"><!-- Aaaaaaaa Aaaaaaaa --><Qte>99999</Qte><Cle>[secret]' in text
    assert "Jour;Puissance_inedite;Site\n15/01/2026;999,9;Aaaaaaaaaaa" in text
    assert "<html" in text
    assert 'xmlns:env="http://www.w3.org/2003/05/soap-envelope"' in text
    assert "HTTP_503" in files["calls.json"]
    assert json.loads(files["settings.json"])["sources"][0]["settings"]["history"] == "2:00:00"


def test_masked_reply_is_short_well_formed_and_keeps_what_stands_out():
    rows = "".join(
        f"<Point><position>{n}</position><quantity>{n * 7}.5</quantity>"
        f"<quality>{'A05' if n == 500 else 'A04'}</quality></Point>"
        for n in range(1, 1000)
    )
    text, [note] = skeleton(f'<Period id="17ZSIM0000000018">{rows}</Period>', Mask())
    period = etree.fromstring(text)
    assert period.get("id") == "POINT00000000001"
    assert [[child.text for child in point] for point in period][2:] == [
        ["3", "99.9", "A04"],
        ["500", "9999.9", "A05"],
    ]
    assert note.startswith("995 items")


@pytest.mark.parametrize("unit", ["<a>", "[", '"\\', "<a b", "<", "9", "a;"])
def test_any_text_gives_a_skeleton_of_bounded_size(unit):
    for opening in ("<", "[", ""):
        assert 0 < len(skeleton(opening + unit * 20_000, Mask()).text) <= 2**17


@pytest.mark.parametrize("is_valid", [True, False])
def test_report_is_made_whatever_is_broken(tmp_path, is_valid):
    url = f"postgresql://galopeau@127.0.0.1:{free_port()}/quincampoix"
    config = write_settings(tmp_path, url, "" if is_valid else "galopeau = 1")
    files = Report(config, PROVIDERS).files
    assert ("settings.json" in files) == is_valid
    assert ("cannot be reached" if is_valid else "is not a setting") in files["failures.txt"]
    assert not re.search("galopeau|quincampoix", "".join(files.values()))
