"""IFJ documents and their mapping."""

import json
import tomllib
from datetime import timedelta

import pytest

from collector.enedis.formats import draft
from collector.enedis.formats.settings import IfjMapping
from collector.model.time import to_datetime
from collector.simulator.enedis.document import IFJ_MAPPINGS, write_file
from collector.simulator.enedis.order import Order
from collector.simulator.enedis.rules import EnedisRules
from collector.simulator.enedis.sites import Sites
from tests.support.enedis_files import IFJ_NAME, MAPPING, PRM, ifj, ifj_xml, indexes, read, rows
from tests.support.manual import blocks
from tests.support.values import at

PATH = "ResultatOperation[].Structure[?Nom=='PA'][].Mesure[].{time: Date, value: text}"
XML = {"stamp": "start", "curves": {"active_withdrawn": PATH}}


def test_the_mapping_gives_the_curve_and_the_name_the_rest():
    contents = read(ifj(1.5, None, "2,5"), IFJ_NAME.lower(), mapping=MAPPING)
    assert rows(contents) == [
        ("2026-01-15T09:00Z", 5, 1.5, None),
        ("2026-01-15T09:05Z", 5, None, "A02"),
        ("2026-01-15T09:10Z", 5, 2.5, None),
    ]
    assert (contents.point, contents.request_id) == (PRM, "m0000001")
    assert contents.batch.stated_at.isoformat() == "2026-01-15T09:30:00+00:00"


def test_a_mapping_may_fix_the_step_and_name_the_point():
    mapping = MAPPING | {"step_seconds": 60, "stamp": "start", "point": "prm"}
    contents = read(ifj(1, prm="30000000000002"), "renamed.json", mapping=mapping)
    assert (contents.point, rows(contents)[0][:2]) == ("30000000000002", ("2026-01-15T09:05Z", 1))


@pytest.mark.parametrize(("stated", "quality"), [("E", "A03"), ("A01", "A01")])
def test_quality_is_an_enedis_letter_or_an_entsoe_code(stated, quality):
    body = ifj(points=[{"d": "2026-01-15T10:05:00+01:00", "v": 1, "n": stated}])
    assert rows(read(body, IFJ_NAME, mapping=MAPPING))[0][3] == quality


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"curves": {"voltage": "nowhere"}}, "find no value"),
        ({"curves": {"voltage": "points[].{time: d, value: typo}"}}, "find no value"),
        ({"curves": {"voltage": "points[].{time: typo, value: v}"}}, "is not a time"),
        ({"curves": {"voltage": "points[].v"}}, "not a list of {time, value}"),
        ({"curves": {"voltage": "abs(etat)"}}, "curves.voltage fails"),
        ({"step_seconds": "etat"}, "step_seconds gives 'REALISEE'"),
    ],
)
def test_a_mapping_that_does_not_fit_leaves_the_document_unmapped(change, why):
    contents = read(ifj(1, 2), IFJ_NAME, mapping=MAPPING | change)
    assert (contents.state, len(contents.batch)) == ("unmapped", 0)
    assert why in contents.detail


def test_a_document_that_brought_nothing_is_stored_as_failed():
    contents = read(ifj(status="NON_RECEVABLE"), IFJ_NAME, mapping=MAPPING)
    assert (contents.state, contents.failed) == ("stored", True)


def test_a_meter_asked_for_indexes_alone_needs_no_mapping():
    assert read(ifj(), IFJ_NAME).state == "unmapped"
    assert read(ifj(), IFJ_NAME, asked={PRM: ["index"]}).state == "stored"


def structure(*rows, name="PA", day="2026-01-15"):
    """Each row is "clock=value", on the clocks of Paris."""
    cells = (row.split("=") for row in rows)
    measures = "".join(f'<Mesure Nom="P" Date="{day}T{t}:00">{v}</Mesure>' for t, v in cells)
    return f'<Structure Nom="{name}">{measures}</Structure>'


def test_the_xml_form_says_its_request_meter_and_date_with_no_mapping():
    contents = read(ifj_xml(structure("10:00=1")), "renamed")
    assert (contents.formats, contents.state) == (["Enedis IFJ"], "unmapped")
    assert (contents.request_id, contents.point) == ("M0000009", PRM)
    assert read(ifj_xml(structure("10:00=1", "10:05=1")), mapping=XML).batch.stated_at == at(
        "2026-01-15T09:30"
    )


@pytest.mark.parametrize("status", ["ERREUR_DP", "ERREUR_APPEL", "ERREUR_OPG"])
def test_an_xml_error_fails_the_request_unless_it_brings_measures(status):
    empty = read(ifj_xml("<CROperation/>", status=status, CauseErreur="Compteur injoignable"))
    assert (empty.state, empty.failed) == ("stored", True)
    assert empty.detail == f"Enedis's status is {status} (Compteur injoignable)"
    partial = ifj_xml(structure("10:00=1", "10:05=2"), status=status)
    assert (read(partial).state, read(partial).failed) == ("unmapped", False)
    assert len(read(partial, mapping=XML).batch) == 2


def test_xml_times_with_no_offset_cross_octobers_repeated_hour():
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    body = ifj_xml(structure(*(f"{t}={n}" for n, t in enumerate(clocks)), day="2025-10-26"))
    found = rows(read(body.decode().encode("utf-16"), mapping=XML))
    assert [row[1:3] for row in found] == [(30, n) for n in range(6)]
    assert found[0][0] == "2025-10-25T23:30Z"


@pytest.mark.parametrize("stated", [None, 300, 600])
@pytest.mark.parametrize(("stamp", "steps"), [("start", "10 10 5 5 5"), ("end", "10 10 10 5 5")])
def test_the_step_may_change_within_a_curve(stated, stamp, steps):
    body = ifj_xml(structure("10:00=1", "10:10=1", "10:20=1", "10:25=1", "10:30=1"))
    contents = read(body, mapping=XML | {"stamp": stamp, "step_seconds": stated})
    assert " ".join(str(row[1]) for row in rows(contents)) == steps
    assert ("although step_seconds" in (contents.detail or "")) == bool(stated)


def test_a_row_may_state_its_own_step_and_unit():
    path = "points[].{time: d, value: v, step_seconds: `60`, unit: 'W'}"
    contents = read(ifj(1500, 2), IFJ_NAME, mapping=MAPPING | {"curves": {"active_injected": path}})
    assert [row[1:3] for row in rows(contents)] == [(1, 1.5), (1, 0.002)]


def test_a_row_may_date_only_the_first_of_its_values():
    measures = "".join(f"<Mesure>{n}</Mesure>" for n in range(24))
    body = ifj_xml(f'<Structure Date="2025-10-26T01:00:00">{measures}</Structure>')
    path = "ResultatOperation[].Structure[].{time: Date, values: Mesure[].text}"
    mapping = XML | {"curves": {"voltage": path}}
    found = rows(read(body, mapping=mapping | {"step_seconds": 600}))
    assert (len(found), found[-1]) == (24, ("2025-10-26T02:50Z", 10, 23, None))
    assert "needs step_seconds" in read(body, mapping=mapping).detail


def test_one_row_with_no_step_waits_for_one():
    assert "set step_seconds" in read(ifj_xml(structure("10:00=1")), mapping=XML).detail


INDEX = {"quantity": "active_energy", "direction": "withdrawn", "time_class": "HPH", "value": 7}
READINGS = MAPPING | {"indexes": "index", "tariff": "tarif", "read_at": "date"}


def test_the_mapping_gives_indexes_and_tariff_parameters():
    index = [
        INDEX | {"time": "2026-01-15T10:03:07+01:00"},
        INDEX | {"time_class": None},
        INDEX | {"quantity": "PMA", "calendar": "supplier", "unit": "W", "quality": "A05"},
    ]
    tariff = [{"name": "a", "value": value} for value in ("HPH", 36, False, ["x"], None)]
    body = ifj(1, index=index, tarif=tariff, date="15/01/2026 10:00:00")
    contents = read(body, IFJ_NAME, mapping=READINGS)
    assert indexes(contents) == [
        ("2026-01-15T09:03:07", "distributor", "HPH", 7, "kWh", "A04"),
        ("2026-01-15T09:00:00", "total", "", 7, "kWh", "A04"),
        ("2026-01-15T09:00:00", "supplier", "HPH", 0.007, "kW", "A05"),
    ]
    assert [p.value for p in contents.batch.tariff_parameters] == ["HPH", "36", "false", '["x"]']


def test_a_wrong_path_for_indexes_is_reported_and_holds_up_no_curve():
    asked = {PRM: ["load_curve", "index"]}
    for path, why in [("typo", "indexes finds nothing"), ("etat", "indexes gives 'REALISEE'")]:
        contents = read(ifj(1), IFJ_NAME, mapping=MAPPING | {"indexes": path}, asked=asked)
        assert (contents.state, len(contents.batch)) == ("loaded", 1)
        assert why in contents.detail


def test_indexes_that_are_found_do_not_hide_a_wrong_path_for_curves():
    alone = ifj(index=[INDEX], date="2026-01-15")
    assert read(alone, IFJ_NAME, mapping=READINGS).state == "loaded"
    assert read(alone, IFJ_NAME, mapping=READINGS, asked={PRM: ["load_curve"]}).state == "unmapped"
    with_curve = ifj(1, 2, 3, index=[INDEX], date="2026-01-15")
    typo = READINGS | {"curves": {"voltage": "typo"}}
    assert read(with_curve, IFJ_NAME, mapping=typo).state == "unmapped"


@pytest.mark.parametrize("table", [{"status": "a"}, {"curves": {"voltage": "a"}}])
def test_a_mapping_needs_a_path_and_its_curves_a_stamp(table):
    with pytest.raises(ValueError, match=r"maps nothing|needs stamp"):
        IfjMapping(**table)


def confirmed(contents):
    """The draft, once a user has chosen the end of the step and kept each guess."""
    text = "\n".join(draft.mapping(contents.parts[0].json, has_point=True)[1:])
    with pytest.raises(ValueError, match="maps nothing"):
        IfjMapping(**tomllib.loads(text)["sources"]["NAME"]["ifj"])
    text = text.replace('#? stamp = "start"', "").replace("#? ", "")
    return tomllib.loads(text)["sources"]["NAME"]["ifj"]


@pytest.mark.parametrize("form", ["json", "xml"])
def test_the_draft_reads_the_simulators_curves_once_confirmed(form):
    asked = dict.fromkeys(("consumption", "production", "load_curve", "index", "tariff"), True)
    order = Order(PRM, holders=(), channel="1", **asked)
    now, rules = at("2025-10-26T12:00"), EnedisRules()
    sites = Sites(1, rules)
    body = write_file("M1", order, now, "REALISEE", sites, rules.step, form)
    truth = {(r.product, r.ts): r.value for r in sites.rows(PRM, now - timedelta(days=1), now)}
    [manual] = blocks("ifj.md", "toml", "Write the mapping")
    documented = read(body, IFJ_NAME, mapping=tomllib.loads(manual)["sources"]["sites"]["ifj"])
    assert bool(documented.batch.indexes) == (form == "xml")
    for mapping in (confirmed(read(body, IFJ_NAME)), IFJ_MAPPINGS[form]):
        batch = read(body, IFJ_NAME, mapping=mapping).batch
        assert truth == {
            (curve.series.product, to_datetime(start)): value
            for curve in batch
            for start, (value, _) in curve.readings.items()
        }
    totals = [i.value for i in batch.indexes if i.register.calendar == "total"]
    assert totals == list(sites.indexes(PRM, now).values())
    assert {p.name: p.value for p in batch.tariff_parameters} == {
        "posteCourant": "HPH",
        "preavis": "false",
    }


def test_the_draft_parts_curves_that_share_one_list_and_keeps_their_unit():
    measures = "".join(
        f'<Mesure Nom="{name}" Rang="{n}" Unite="{unit}" Date="15/01/2026 10:{n}0">{n}000</Mesure>'
        for n in range(1, 5)
        for name, unit in [("PA", "W"), ("PRI", "VAr")]
    )
    body = ifj_xml(measures)
    batch = read(body, mapping=confirmed(read(body))).batch
    assert {c.series.product: [v for v, _ in c.readings.values()] for c in batch} == {
        "active_withdrawn": [1, 2, 3, 4],
        "inductive_withdrawn": [1, 2, 3, 4],
    }


def test_a_path_that_matches_two_curves_does_not_fit():
    power, voltage = ("10:00=1", "10:05=2", "10:10=3"), ("10:00=230", "10:05=231", "10:10=229")
    body = ifj_xml(structure(*power) + structure(*voltage, name="E"))
    too_wide = XML | {"curves": {"active_withdrawn": PATH.replace("[?Nom=='PA']", "")}}
    contents = read(body, mapping=too_wide)
    assert (contents.state, len(contents.batch)) == ("unmapped", 0)
    assert "several values for each time" in contents.detail
    corrected = read(ifj_xml(structure(*power) + structure(*power[:2], "10:10=4")), mapping=XML)
    assert [row[2] for row in rows(corrected)] == [1, 2, 4]


def test_an_index_read_in_octobers_repeated_hour_says_so():
    path = "ResultatOperation[].Mesure[].{name: Nom, quantity: Nom, direction: 'CONS', value: text}"
    body = ifj_xml('<Mesure Nom="EA">5</Mesure>', DateReleve="2025-10-26T02:10:00")
    contents = read(body, mapping={"indexes": path})
    assert contents.state == "loaded"
    assert "has no twin" in contents.detail


@pytest.mark.parametrize("step_is_on", ["each row", "each segment"])
def test_the_draft_reads_kilo_units_offsets_and_a_step_that_changes(step_is_on):
    def segment(seconds, *clocks):
        step = {"pasIntegrationCdc": seconds}
        rows = [{"date": f"2026-01-15T{clock}:00+01:00", "puissance": 1.5} for clock in clocks]
        return (
            [step | row for row in rows] if step_is_on == "each row" else [step | {"points": rows}]
        )

    curve = segment(600, "10:00", "10:10", "10:20") + segment(300, "10:30", "10:35", "10:40")
    document = {"prm": PRM, "mesure": {"unite": "kW", "courbe": curve}}
    lines = [line.removeprefix("#? ") for line in draft.mapping(document, has_point=False)[2:]]
    lines.remove('stamp = "end"')
    mapping = tomllib.loads("\n".join(lines))["sources"]["NAME"]["ifj"]
    found = rows(read(json.dumps(document).encode(), IFJ_NAME, mapping=mapping))
    assert [row[1:3] for row in found] == [(10, 1.5)] * 3 + [(5, 1.5)] * 3
    assert found[0][0] == "2026-01-15T09:00Z"
