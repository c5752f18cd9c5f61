"""override, undo and erase, as a user gives them."""

import json

import pytest

from collector.model.values import Stage
from tests.support.analysis import pack
from tests.support.enedis_files import PRM, r63_csv, r64_csv
from tests.support.values import POINT, curve, store

START = "2025-03-01T10:00"
STEP = f"{POINT} --product active_withdrawn --from {START}Z --to 2025-03-01T10:10Z"
CURRENT = "SELECT value, quality, stage FROM metering.measurements ORDER BY ts"
HOUR = "'30 minutes', '2025-03-01 10:00Z', '2025-03-01 10:30Z'"
RAW = [(6, "A04", "raw"), (9000, "A04", "raw"), (6, "A04", "raw")]
SPIKE = f"{POINT} --product active_withdrawn --from 2025-03-01T10:10Z --to 2025-03-01T10:20Z"


@pytest.fixture(autouse=True)
def _spike(database):
    store(database, curve(START, [6, 9000, 6], step=10))


def energy(sql, as_of=None):
    return sql(f"SELECT energy FROM metering.energy({HOUR}, NULL, %s)", as_of)[0][0]


def test_an_override_counts_until_it_is_undone_and_as_of_shows_each_state(run, database, sql):
    [(before,)] = sql("SELECT now()")
    assert "(edit 1)" in run(f"override {SPIKE} --value 12 --reason '<b>meter</b> test'")
    store(database, curve(START, [6, 8000, 6], step=10))
    pack(database)
    assert (energy(sql), energy(sql, before)) == (4, 1502)
    told = run(f"explain {POINT} 2025-03-01T10:15Z")
    assert "manual" in told
    assert "in edit 1: <b>meter</b> test" in told
    assert json.loads(run(f"explain {POINT} 2025-03-01T10:15Z --json"))["state"] == "stored"

    [(overridden,)] = sql("SELECT now()")
    assert "(edit 2)" in run("undo 1 --reason 'it was real'")
    assert sql(CURRENT)[1] == (8000, "A04", "raw")
    assert energy(sql, overridden) == 4
    assert sql("SELECT id, kind, undone_by FROM metering.edits ORDER BY id") == [
        (1, "override", 2),
        (2, "undo", None),
    ]


def test_an_excluded_step_is_missing_in_every_total_even_with_a_finer_curve(run, database, sql):
    run(f"override {SPIKE} --exclude --reason absurd")
    store(database, curve(START, [1] * 30))
    assert energy(sql) is None


def test_a_validated_curve_counts_whatever_its_resolution_and_is_compared(database, sql):
    store(database, curve(START, [24], step=30, stage=Stage.VALIDATED))
    assert energy(sql) == 12
    figures = "raw_energy, validated_energy, difference"
    assert sql(f"SELECT {figures} FROM metering.compare_stages({HOUR})") == [(1502, 12, -1490)]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"override {STEP.replace(POINT, 'NOBODY')} --value 1 --reason x", "NOBODY"),
        (f"override {STEP.replace('10:10', '10:07')} --value 1 --reason x", "step"),
        (f"override {STEP} --value 1 --reason ' '", "reason"),
        (f"override {STEP} --value nan --reason x", "--value"),
        (f"override {STEP} --reason x", "--exclude"),
        ("undo 99 --reason x", "99"),
        ("erase NOBODY --reason x --yes", "NOBODY"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(run, sql, line, words):
    assert words in run(line, expect=2)
    assert (sql(CURRENT), sql("SELECT FROM metering.edits")) == (RAW, [])


def test_an_edit_is_undone_once_and_an_erasure_never(run):
    run(f"override {STEP} --value 1 --reason x")
    run("undo 1 --reason y")
    assert "already" in run("undo 1 --reason y", expect=2)
    run(f"erase {POINT} --reason gone --yes")
    assert "erasure" in run("undo 3 --reason y", expect=2)


def test_an_undone_import_takes_its_indexes_and_can_be_imported_again(run, sql, tmp_path):
    (tmp_path / "curve.csv").write_bytes(r63_csv("2026-01-15 10:00:00;1000;R;PT5M;0"))
    (tmp_path / "index.csv").write_bytes(r64_csv("2026-01-15;D;HPH;1500;0"))
    counts = f"""SELECT (SELECT count(*) FROM metering.measurements WHERE point = '{PRM}'),
                        (SELECT count(*) FROM metering.indexes)"""
    run("import curve.csv index.csv")
    for edit in (1, 2):
        run(f"undo {edit} --reason mistake")
    run("replay --source import")
    assert sql(counts) == [(0, 0)]
    run("import curve.csv index.csv")
    assert sql(counts) == [(1, 1)]


def test_erase_asks_first_and_then_nothing_brings_the_values_back_but_an_import(run, sql, tmp_path):
    (tmp_path / "curve.csv").write_bytes(r63_csv("2026-01-15 10:00:00;1000;R;PT5M;0"))
    run("import curve.csv")
    known = f"SELECT count(*) FROM metering.as_of(now()) WHERE point = '{PRM}'"
    assert "would erase 1 value" in run(f"erase {PRM} --reason left")
    assert sql(known) == [(1,)]
    run(f"erase {PRM} --reason left --yes")
    run("replay --source import")
    assert (sql(known), sql(CURRENT)) == ([(0,)], RAW)
    run("import curve.csv")
    assert sql(known) == [(1,)]
