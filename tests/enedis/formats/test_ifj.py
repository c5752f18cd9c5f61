"""IFJ documents and their mapping."""

import pytest

from tests.support.enedis_files import IFJ_NAME, MAPPING, PRM, ifj, read, rows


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
