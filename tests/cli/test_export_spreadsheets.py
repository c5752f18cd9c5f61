"""Choosing what to export, wide tables, and workbooks."""

import csv
import io
import zipfile
from datetime import datetime

import openpyxl
import pytest

from collector.cli import export as command
from collector.cli.common import app
from collector.export import workbook
from collector.export.table import ColumnType, Table
from collector.model.errors import UsageError
from tests.support.analysis import configure
from tests.support.commands import write_settings
from tests.support.values import POINT, at, curve, store

PRM = "01234567890123"
HOURS = "--from 2025-10-26T00:00Z --to 2025-10-26T02:00Z"
SETTINGS = f"""
points.{POINT}.name = "=Kiln"
portfolios.idle.members = [{{ point = "{PRM}" }}, {{ point = "new" }}]
portfolios.north.members = [
    {{ point = "{POINT}", coefficient = 0.5 }},
    {{ point = "{PRM}", from = 2025-10-26T01:30:00Z }},
]
"""


@pytest.fixture
def export(database, url, tmp_path, monkeypatch):
    """Run the command as an analyst, on the two hours that Paris calls 02:00 in October."""
    store(database, curve("2025-10-26T00:00", [10, (20, "A05"), 30, 40], step=30))
    store(database, curve("2025-10-26T00:00", [1, 2], product="reactive_withdrawn", step=60))
    store(database, curve("2025-10-26T00:30", [6, 8, 12], point=PRM, step=30))
    store(database, curve("2025-10-26T00:00", [7], point="outsider", step=60))
    configure(database, SETTINGS)
    write_settings(tmp_path, f"{url}&options=-crole%3Dmetering_reader")
    monkeypatch.chdir(tmp_path)

    def run(options, output="out.csv"):
        app(["export", *options.split(), "--output", output], standalone_mode=False)
        if output.endswith(".xlsx"):
            return list(openpyxl.load_workbook(output).active.rows)
        return list(csv.reader(io.StringIO((tmp_path / output).read_text(encoding="utf-8-sig"))))

    return run


def naive(text):
    return datetime.fromisoformat(f"2025-10-26T{text}")


def test_portfolio_selects_its_members_while_they_belong(export):
    rows = export(f"{HOURS} --portfolio north --product ACTIVE_withdrawn")[1:]
    assert [(row[0], row[5]) for row in rows] == [
        (PRM, "12"),
        *((POINT, value) for value in ("10", "20", "30", "40")),
    ]


def test_wide_energy_has_a_column_for_each_point_and_product(export):
    assert export(f"{HOURS} --portfolio north --step 1h --wide") == [
        [
            "ts",
            f"{PRM} active_withdrawn (kWh)",
            f"{POINT} =Kiln active_withdrawn (kWh)",
            f"{POINT} =Kiln reactive_withdrawn (kvarh)",
        ],
        ["2025-10-26T02:00:00+02:00", "", "", "1"],
        ["2025-10-26T02:00:00+01:00", "6", "35", "2"],
    ]


def test_wide_values_keep_resolutions_apart_and_leave_incomplete_ones_empty(export, database):
    store(database, curve("2025-10-26T00:00", [15], step=60))
    header, *rows = export(f"{HOURS} --point {POINT} --product active_withdrawn --wide")
    assert header[1:] == [f"{POINT} =Kiln active_withdrawn (kW, {n} min)" for n in (30, 60)]
    assert [row[1:] for row in rows] == [["10", "15"], ["", ""], ["30", ""], ["40", ""]]


def test_wide_export_of_nothing_has_its_heading(export):
    assert export("--from 2020-01-01 --to 2020-01-02 --wide") == [["ts"]]


def test_net_is_the_portfolios_position(export):
    assert export(f"{HOURS} --portfolio north --step 1h --net") == [
        ["ts", "net_energy", "known_net_energy", "missing_points"],
        ["2025-10-26T02:00:00+02:00", "", "-2.5", POINT],
        ["2025-10-26T02:00:00+01:00", "-23.5", "-23.5", ""],
    ]


def test_member_that_has_no_values_is_named(export, capsys):
    export(f"{HOURS} --portfolio idle --wide")
    assert capsys.readouterr().err == "Left out, as no value is stored for them: new.\n"


def test_workbook_has_codes_as_text_real_dates_and_no_formula(export):
    header, *rows = export(f"{HOURS} --point {PRM} --point {POINT} --step 1h", "march.xlsx")
    cells = [dict(zip((cell.value for cell in header), row, strict=True)) for row in rows]
    names = ("point", "name", "ts", "utc_time", "energy")
    assert [[row[name].value for name in names] for row in cells[1:3]] == [
        [PRM, None, naive("02:00"), naive("01:00"), 10],
        [POINT, "=Kiln", naive("02:00"), naive("00:00"), None],
    ]
    assert (cells[0]["point"].number_format, cells[2]["name"].data_type) == ("@", "s")
    assert b"<f>" not in zipfile.ZipFile("march.xlsx").read("xl/worksheets/sheet1.xml")


def test_wide_workbook_has_both_times_first(export):
    rows = export(f"{HOURS} --point {PRM} --step 1h --wide", "march.xlsx")
    assert [[cell.value for cell in row] for row in rows] == [
        ["ts", "utc_time", f"{PRM} active_withdrawn (kWh)"],
        [naive("02:00"), naive("00:00"), None],
        [naive("02:00"), naive("01:00"), 10],
    ]


@pytest.mark.parametrize("layout", ["", "--wide"])
def test_workbook_takes_as_many_rows_as_fit_and_refuses_one_more(
    export, monkeypatch, tmp_path, layout
):
    monkeypatch.setattr(command, "XLSX_ROWS", 3)
    assert len(export(f"{HOURS} --point {PRM} {layout}", "fits.xlsx")) == 1 + 3
    monkeypatch.setattr(command, "XLSX_ROWS", 2)
    with pytest.raises(UsageError, match="more than the 2 rows that Excel holds"):
        export(f"{HOURS} --point {PRM} {layout}", "long.xlsx")
    assert not (tmp_path / "long.xlsx").exists()


def test_workbook_refuses_more_columns_or_text_than_excel_holds():
    columns = {"ts": ColumnType.TIME} | dict.fromkeys(map(str, range(16_383)), ColumnType.NUMBER)
    with pytest.raises(UsageError, match="16,385 columns"):
        workbook.write(Table(columns, iter([])), io.BytesIO())
    columns = {"ts": ColumnType.TIME, "name": ColumnType.TEXT}
    with pytest.raises(UsageError, match="32,767 characters"):
        workbook.write(Table(columns, iter([[(at("2025-01-01"), "x" * 32_768)]])), io.BytesIO())


def test_csv_under_a_workbooks_name_is_pointed_out(export, capsys):
    export(f"{HOURS} --format excel-fr", "march.xls")
    assert "march.xls will hold excel-fr" in capsys.readouterr().err


def test_bad_selection_is_refused_with_its_reason(export):
    for options, reason in [
        (f"{HOURS} --point {PRM[1:]} --point x", f"'{PRM[1:]}'.*Did you mean {PRM}.*\n.*'x'"),
        (f"{HOURS} --point =Kiln", f"Did you mean {POINT}"),
        (f"{HOURS} --portfolio south", "no portfolio 'south'. The database has 'idle', 'north'"),
        (f"{HOURS} --portfolio north --point outsider", "no member 'outsider'"),
        (f"{HOURS} --portfolio north --net", "needs --portfolio and --step"),
        (f"{HOURS} --portfolio north --step 1h --net --wide", "whole portfolio"),
        (f"{HOURS} --step 1h --product voltage", "voltage has none"),
        ("--since 0 --wide", "a row for each change"),
        ("--from 2025-10-26", "--from and --to"),
    ]:
        with pytest.raises(UsageError, match=reason):
            export(options)


def test_since_writes_what_changed_and_prints_the_next_cursor(export, database, capsys):
    def cursor():
        return capsys.readouterr().err.removeprefix("Next cursor: ").strip()

    header, *rows = export("--since 0")
    assert ",".join(header) == (
        "change,point,name,product,minutes,ts,value,unit,quality,removed,stage"
    )
    assert len(rows) == 10
    first = cursor()
    assert export(f"--since {first}") == [header]
    assert cursor() == first
    store(database, curve("2025-10-26T00:30", [21], step=30))
    configure(database, SETTINGS + "points.outsider.inverted = true")
    rows = export(f"--since {first}")[1:]
    assert [(row[1], row[3], row[6], row[-2]) for row in rows] == [
        (POINT, "active_withdrawn", "21", "false"),
        ("outsider", "active_injected", "7", "false"),
        ("outsider", "active_withdrawn", "", "true"),
    ]
    assert cursor() == rows[-1][0]
    assert len(export(f"--since {first} --product active_injected", "one.xlsx")) == 1 + 1
    assert export(f"--since {first} --point {POINT} --from 2025-10-26T01:00Z") == [header]
    with pytest.raises(UsageError, match="start again from cursor 0"):
        export(f"--since {int(rows[-1][0]) + 1}")
