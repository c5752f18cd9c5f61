"""Any table is imported as told, and our own export with no flag."""

from datetime import UTC, datetime, timedelta

import pyarrow
import pytest
from pyarrow import parquet

from collector.model.values import Stage
from tests.support.analysis import configure
from tests.support.enedis_files import PRM, workbook
from tests.support.values import POINT, at, curve, store

TOLD = "--product active_withdrawn --step 10m --stamp end --unit kWh"
LONG = f"--time-column when --value-column energy --point {PRM} {TOLD}"
VALUES = "SELECT point, ts, value FROM metering.measurements ORDER BY 1, 2"
EXPECTED = [(PRM, at("2025-01-13T09:00"), 9), (PRM, at("2025-01-13T09:10"), 12)]
FRENCH = "Relevé du site\n\nwhen;energy\n13/01/2025 10:10;1,5\n\n13/01/2025 10:20;2\n"
TIMES = [datetime(2025, 1, 13, 9, minute, tzinfo=UTC) for minute in (10, 20)]


def as_parquet():
    sink = pyarrow.BufferOutputStream()
    parquet.write_table(pyarrow.table({"when": TIMES, "energy": [1.5, 2.0]}), sink)
    return sink.getvalue().to_pybytes()


FILES = {
    "clean.csv": b"when,energy\n2025-01-13T10:10+01:00,1.5\n2025-01-13T09:20Z,2\n",
    "french.csv": FRENCH.encode("cp1252"),
    "unicode.txt": FRENCH.replace(";", "\t").encode("utf-16"),
    "book.xlsx": workbook(
        data=[
            ["when", "energy"],
            [datetime.fromisoformat("2025-01-13T10:10"), 1.5],
            [datetime.fromisoformat("2025-01-13T10:20"), 2],
        ]
    ),
    "columns.parquet": as_parquet(),
}


@pytest.mark.parametrize("name", FILES)
def test_a_table_reads_the_same_however_it_was_saved(run, sql, tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    assert "(edit 1)" in run(f"import {name} {LONG}")
    assert sql(VALUES) == EXPECTED
    run("undo 1 --reason test")
    assert sql(VALUES) == []


def test_a_wide_table_takes_codes_or_names_and_a_date_apart_from_its_time(
    run, database, sql, tmp_path
):
    with (tmp_path / "config.toml").open("a") as settings:
        settings.write(f'\n[points.{POINT}]\nname = "Kiln"\n')
    (tmp_path / "wide.csv").write_text(f"day;hour;{PRM};Kiln\n13/01/2025;10:10;1,5;1\n")
    run(f"import wide.csv --time-column day --time-column hour --wide {TOLD} --stage validated")
    assert sql(VALUES) == [(POINT, at("2025-01-13T09:00"), 6), EXPECTED[0]]
    assert sql("SELECT DISTINCT stage FROM metering.measurements") == [("validated",)]


def test_octobers_repeated_hour_is_told_apart_by_its_order(run, sql, tmp_path):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = "".join(f"26/10/2025 {clock};{n}\n" for n, clock in enumerate(clocks))
    (tmp_path / "night.csv").write_text(f"when;energy\n{rows}")
    run(f"import night.csv {LONG} --step 30m --stamp start --unit kW")
    first = at("2025-10-25T23:30")
    assert sql(VALUES) == [(PRM, first + timedelta(minutes=30 * n), n) for n in range(6)]


def test_what_cannot_be_read_is_named_with_its_line_and_counted(run, sql, tmp_path):
    bad = "2025-01-13T10:33+01:00,1\n2025-01-13T10:40+01:00,much\n"
    (tmp_path / "t.csv").write_text(FILES["clean.csv"].decode() + bad)
    said = run(f"import t.csv {LONG}", expect=1)
    assert all(words in said for words in ("2 rejected", "line 4", "line 5", "much"))
    assert sql(VALUES) == EXPECTED


def test_nothing_is_guessed_and_inspect_shows_the_way(run, sql, tmp_path):
    (tmp_path / "t.csv").write_bytes(FILES["clean.csv"])
    assert "--unit" in run(f"import t.csv {LONG.removesuffix('--unit kWh')}", expect=2)
    assert "collector import t.csv --time-column" in run("inspect t.csv", expect=1)
    shown = run(f"inspect t.csv {LONG}")
    assert all(words in shown for words in ("2025-01-13T09:00Z", "3.5 kWh"))
    assert sql(VALUES) == []


@pytest.mark.parametrize("form", ["csv", "excel-fr", "xlsx", "parquet"])
def test_our_own_export_loads_to_the_same_values(run, database, sql, form):
    configure(database, f"points.{POINT}.inverted = true")
    store(database, curve("2025-10-26T00:30", [1.5, None, (3, "A05"), (4, None)], step=30))
    store(database, curve("2025-10-26T00:00", [7], point=PRM, step=10, stage=Stage.VALIDATED))
    columns = "point, product, resolution, ts, value, quality, stage"
    query, name = f"SELECT {columns} FROM metering.measurements ORDER BY 1, 4", f"all.{form}"
    before = sql(query)
    run(f"export --from 2025-10-25 --to 2025-10-27 --format {form} --output {name}")
    for point in (POINT, PRM):
        run(f"erase {point} --reason test --yes")
    run(f"import {name}")
    assert sql(query) == before


def test_an_export_of_totals_is_refused_as_such(run, database):
    store(database, curve("2025-03-01T10:00", [1] * 60))
    run("export --from 2025-03-01 --to 2025-03-02 --step 1h --output totals.csv")
    assert "totals" in run("import totals.csv", expect=1).replace("totals.csv", "")


def test_a_file_cut_inside_its_last_value_corrects_nothing(run, sql, tmp_path):
    whole = "when,energy\n2025-01-13T09:10Z,4321\n"
    for name, text, expect in (("whole.csv", whole, 0), ("cut.csv", whole[:-3], 1)):
        (tmp_path / name).write_text(text)
        run(f"import {name} {LONG} --unit kW", expect=expect)
    assert sql(VALUES) == [(PRM, at("2025-01-13T09:00"), 4321)]


SAMPLES = {
    "portal_2026_wording.csv": (6, "2026-04-13T22:00", 1.95),
    "portal_october.xlsx": (12, "2025-10-25T22:00", 9.3),
    "portal_march.xlsx": (8, "2026-03-28T23:00", 5.4),
    "hist_few_hours_then_10.csv": (306, "2020-08-17T21:00", 17.475),
    "r63_step_twice.csv": (3, None, 6),
    "historique_conso_*": (4, "2026-01-13T23:00", 0.92),
    "date_and_hour_apart.csv": (6, "2022-02-13T23:00", 45),
    "ENEDIS_R63A_*": (6, "2025-06-03T08:00", 30),
}


@pytest.mark.parametrize("pattern", SAMPLES)
def test_files_as_users_bring_them_give_their_known_figures(run, sql, samples, pattern):
    paths = sorted((samples / "import-faults").glob(pattern), reverse=True)
    run("import " + " ".join(f"'{path}'" for path in paths))
    [(count, first, energy)] = sql(
        "SELECT count(*), min(ts), sum(value * extract(epoch FROM resolution) / 3600) "
        "FROM metering.measurements WHERE product = 'active_withdrawn'"
    )
    values, start, kwh = SAMPLES[pattern]
    assert (count, first, energy) == (values, at(start or first.isoformat()), pytest.approx(kwh))
