import csv
import io
import subprocess

import pandas
import pytest

from collector.export.formats import Format, write
from collector.export.table import ColumnType, Table
from tests.support.analysis import configure, pack
from tests.support.commands import COMMAND, collector, write_settings
from tests.support.values import POINT, at, curve, store

DAY = ("--from", "2025-10-26", "--to", "2025-10-27")


@pytest.fixture
def config(database, url, tmp_path):
    """Four values across October's repeated hour, of which the first two are packed."""
    store(database, curve("2025-10-26T00:00", [1234567.891, None], step=30))
    pack(database)
    store(database, curve("2025-10-26T01:00", [(-0.001, "A03"), (4, None)], step=30))
    configure(database, f'[points.{POINT}]\nname = "Four à chaux; 2"')
    return write_settings(tmp_path, url)


def test_csv_has_a_row_per_value_with_its_quality(config):
    series = f"{POINT},Four à chaux; 2,active_withdrawn,30"
    assert collector("export", *DAY, config=config).stdout.splitlines() == [
        "point,name,product,minutes,ts,value,unit,quality,stage",
        f"{series},2025-10-26T02:00:00+02:00,1234567.891,kW,A04,raw",
        f"{series},2025-10-26T02:30:00+02:00,,kW,A02,raw",
        f"{series},2025-10-26T02:00:00+01:00,-0.001,kW,A03,raw",
        f"{series},2025-10-26T02:30:00+01:00,4,kW,,raw",
    ]


@pytest.mark.parametrize("step", [(), ("--step", "1h")])
def test_an_analysts_login_exports_the_same(config, url, tmp_path, step):
    owners = collector("export", *DAY, *step, config=config).stdout
    config = write_settings(tmp_path, f"{url}&options=-crole%3Dmetering_reader")
    assert collector("export", *DAY, *step, config=config).stdout == owners
    assert "login that owns" in collector("compact", config=config, expect=1).stderr


def test_french_excel_has_a_bom_semicolons_and_decimal_commas(config, tmp_path):
    path = tmp_path / "out.csv"
    collector("export", *DAY, "--format", "excel-fr", "--output", path, config=config)
    assert path.read_bytes().decode().split("\r\n")[:2] == [
        "\ufeffpoint;name;product;minutes;ts;value;unit;quality;paris_time;stage",
        f'{POINT};"Four à chaux; 2";active_withdrawn;30;2025-10-26T02:00:00+02:00;1234567,891;kW;'
        "A04;2025-10-26 02:00:00;raw",
    ]


def test_energy_has_every_step_and_says_which_are_complete(config, database):
    store(database, curve("2025-10-26T00:00", [1], point="other"))
    text = collector("export", *DAY, "--step", "1h", "--point", POINT.lower(), config=config).stdout
    rows = [
        (r["energy"], r["known_energy"], r["quality"]) for r in csv.DictReader(io.StringIO(text))
    ]
    assert len(rows) == 25
    assert rows[1:4] == [
        ("", "", "missing"),
        ("", "617283.9455", "partial"),
        ("1.9995", "1.9995", "complete"),
    ]


def test_parquet_keeps_types_and_nulls(config, tmp_path):
    path = tmp_path / "out.parquet"
    collector("export", *DAY, "--output", path, config=config)
    frame = pandas.read_parquet(path)
    assert list(frame.value.fillna(-1)) == [1234567.891, -1, -0.001, 4]
    assert frame.ts[2].isoformat() == "2025-10-26T02:00:00+01:00"


@pytest.mark.parametrize("form", [Format.CSV, Format.EXCEL_FR])
@pytest.mark.parametrize("separator", ",;")
def test_no_text_becomes_a_formula_whichever_separator_the_spreadsheet_uses(form, separator):
    names = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "＝1", "a;=1", "a,=1", 'a;"=1', '"=1']
    file = io.BytesIO()
    rows = [(at("2025-01-01"), name) for name in names]
    write(Table({"ts": ColumnType.TIME, "name": ColumnType.TEXT}, iter([rows])), form, file)
    lines = file.getvalue().decode("utf-8-sig").splitlines()
    cells = [cell for line in lines for cell in next(csv.reader([line], delimiter=separator))]
    assert len(lines) == len(names) + 1
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@＝"))]


@pytest.mark.parametrize(
    ("arguments", "status", "reason"),
    [
        ((*DAY, "--step", "7m"), 2, "divide an hour"),
        ((*DAY, "--step", "1M"), 2, "1mo"),
        ((*DAY, "--step", "1w"), 2, "not on a step boundary"),
        ((*DAY, "--point", "nobody"), 2, "no point 'nobody'"),
        ((*DAY, "--output", "absent/out.csv"), 1, "No such file or directory"),
    ],
)
def test_bad_request_says_why_and_leaves_the_earlier_file(
    config, tmp_path, arguments, status, reason
):
    (tmp_path / "out.csv").write_text("earlier")
    result = collector(
        "export", "--output", "out.csv", *arguments, config=config, expect=status, cwd=tmp_path
    )
    assert reason in result.stderr
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert not list(tmp_path.glob(".export*"))


def test_reader_that_stops_early_is_no_failure(config):
    command = [*COMMAND, "export", *DAY, "--step", "1m", "--config", config]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.read(5) == b"point"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
