import re
from datetime import datetime

import pytest

from collector.config import points_file, sheet_cells
from collector.config.labels import PointLabel, Portfolio
from collector.model.errors import UsageError
from tests.support.enedis_files import workbook
from tests.support.values import POINT, at

PRM = "01234567890123"
CLEAN = f"""point,name,site,inverted,portfolio,coefficient,from,to
{POINT},Four à chaux,Lille,true,north,0.5,2026-02-01,2026-07-01T06:30
{POINT},,,,north,,2026-07-01T06:30,
{PRM},Roof,,false,,,,
"""
FRENCH_EXCEL = f"""Nos points;;;;;;;;\r
;;;;;;;;\r
Portefeuille;PRM ;Nom;SITE;Inversé;Coef.;Début;Fin;Commentaire\r
north;{POINT.lower()};Four à chaux;Lille;VRAI;50\u00a0%;01/02/2026;01/07/2026 06:30;"a;\nb"\r
;;;;;;;;\r
north ;{POINT};Four\u00a0à  chaux;;oui;1,000;01/07/2026 6h30\r
;{PRM[1:]};Roof;;FAUX;;;;\r
"""
WORKBOOK = workbook(
    notes=[["Ask before editing"]],
    points=[
        ["point", "name", "site", "inverted", "portfolio", "coefficient", "from", "to", "# owner"],
        [
            *(POINT, "Four à chaux", "Lille", True, "north", 0.5),
            *map(datetime.fromisoformat, ["2026-02-01", "2026-07-01T06:30"]),
            "us",
        ],
        [POINT, "Four a\u0300 chaux\u200b", None, None, "north", 1, "2026-07-01T04:30Z"],
        [],
        [int(PRM), "Roof", None, False],
    ],
)


@pytest.fixture
def merge(tmp_path):
    def run(body, points=None, portfolios=None):
        path = tmp_path / "points.csv"
        path.write_bytes(body.encode() if isinstance(body, str) else body)
        return points_file.merge(path, points, portfolios)

    return run


def mistakes(merge, *arguments):
    with pytest.raises(UsageError) as refusal:
        merge(*arguments)
    return [line.split("points.csv: ")[1] for line in str(refusal.value).splitlines()]


@pytest.mark.parametrize(
    "body",
    [CLEAN, CLEAN.replace(",", "\t").encode("utf-16"), FRENCH_EXCEL.encode("cp1252"), WORKBOOK],
    ids=["clean", "unicode text", "french excel", "workbook"],
)
def test_file_reads_the_same_however_it_was_saved(merge, body):
    points, portfolios, _ = merge(body)
    assert {code: (p.name, p.site, p.inverted) for code, p in points.items()} == {
        POINT: ("Four à chaux", "Lille", True),
        PRM: ("Roof", None, False),
    }
    assert list(portfolios) == ["north"]
    assert [(m.point, m.coefficient, m.since, m.until) for m in portfolios["north"].members] == [
        (POINT, 0.5, at("2026-01-31T23:00"), at("2026-07-01T04:30")),
        (POINT, 1, at("2026-07-01T04:30"), None),
    ]


def test_every_mistake_is_reported_with_its_line_and_column(merge):
    found = mistakes(
        merge,
        f"""{POINT};sorted above its header
point;name;inverted;portfolio;coeficient;coef;from;to;address;Nom
A;Kiln;maybe;north;;half;;
A;Oven;;north;;;2026-01-01;
A;;;north;;;2026-06-01;2026-07-01
A;;;north;;;2026-08-01;
;Nobody
3,00012E+13
B;#N/A;;North
C;;;;;2
D;;;south;;1e9;31/02/2026;25/10/2026 02:30
E;;;south;;;2026-02-01;2026-02-01
F G;;;;;;;;;;stray
""",
    )
    expected = [
        "line 1, column point: this row must go under the header",
        "line 2, column 'coeficient': .*Did you mean coefficient",
        "line 2, column name: it comes again as 'Nom'",
        "line 3, column inverted: 'maybe' must be true or false",
        "line 3, column coef: 'half' must be a number",
        "line 4, column name: A has 'Oven' here, and 'Kiln' in line 3",
        "line 5, column portfolio: 'north' would count A twice, with line 4",
        "line 6, column portfolio: 'north' would count A twice, with line 4",
        "line 7, column point: it is empty",
        "line 8, column point: '3,00012E.13' .*set the column to text",
        "line 9, column name: '#N/A' is a spreadsheet's error",
        "line 9, column portfolio: 'North' is also spelled 'north'",
        "line 10, column portfolio: it is empty, but",
        "line 11, column coef: '1e9' must lie within",
        "line 11, column from: '31/02/2026' is not a day",
        "line 11, column to: .*when Paris clocks change",
        "line 12, column to: it must come after `from`",
        "line 13, column 11: 'stray' is under no heading",
        "line 13, column point: 'F G' is not a point's code",
    ]
    for line, pattern in zip(found, expected, strict=True):
        assert re.match(pattern, line), line


def test_file_adds_to_the_tables_and_may_agree_with_them_but_not_conflict(merge):
    tables = (
        {"A": PointLabel(name="Kiln", inverted=False)},
        {"north": Portfolio(members=[{"point": "A"}]), "idle": Portfolio(members=[])},
    )
    text = "point,name,site,portfolio\nA,Kiln,Lille,north\nB,,,north"
    points, portfolios, _ = merge(text, *tables)
    assert (points["A"].name, points["A"].site) == ("Kiln", "Lille")
    assert {name: [m.point for m in p.members] for name, p in portfolios.items()} == {
        "north": ["A", "B"],
        "idle": [],
    }
    inverted, twice = mistakes(merge, "point,inverted,portfolio,coef\nA,yes,north,2", *tables)
    assert "column inverted: A has 'yes' here, and 'False' in the settings file" in inverted
    assert "would count A twice, with the settings file" in twice


def test_file_with_no_column_for_names_or_for_portfolios_leaves_them_alone(merge):
    assert merge("point\nA")[:2] == (None, None)
    assert merge("point,portfolio\n")[:2] == (None, {})
    assert merge("point,name\n")[:2] == ({}, None)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("", "needs a header with the column 'point'"),
        ("meter,name\nA,Kiln", "needs a header with the column 'point'"),
        ('point,notes\nA,"open\nB,lost\n', "never closed"),
        ("point\n" + "A\n" * 50_001, "more than 50,000 rows"),
        ("point\n" + "A" * 2**22, "larger than 4 MiB"),
        (WORKBOOK[:-100], "zip"),
        ("point,portfolio,from\nA,north,01/02/2026", "day first or month first"),
        ('point,portfolio,coef\nA,north,"1,000"', "decimals or a thousands separator"),
    ],
    ids=lambda given: str(given)[:30],
)
def test_unreadable_or_ambiguous_file_is_refused_with_the_cause(merge, body, reason):
    [line] = mistakes(merge, body)
    assert reason in line


def test_absent_file_is_named(tmp_path):
    with pytest.raises(UsageError, match=r"absent\.csv: No such file"):
        points_file.merge(tmp_path / "absent.csv", None, None)


@pytest.mark.parametrize(
    ("separator", "end", "start"),
    [(",", "13/03/2026", "02-01"), (",", "3/13/26 2:00 PM", "01-02"), (";", "3/13/2026", "01-02")],
)
def test_other_dates_of_the_file_show_whether_the_day_comes_first(merge, separator, end, start):
    body = f"point,portfolio,from,to\nA,north,01/02/2026,{end}".replace(",", separator)
    [member] = merge(body)[1]["north"].members
    assert member.since == at(f"2026-{start}T00:00+01:00")
    assert member.until == at(f"2026-03-13T{'14' if 'PM' in end else '00'}:00+01:00")


def test_codes_numbers_and_times_survive_a_spreadsheet():
    for text in (f"'{PRM}", f'="{PRM}"', "1 234 567 890 123", "1234567890123,00"):
        assert sheet_cells.code(text) == PRM
    numbers = [sheet_cells.number(text, french=True) for text in ("33,3%", "−1", "1 000", "1E-2")]
    assert numbers == [0.333, -1, 1000, 0.01]
    for text in ("2026/3/1 1:00", "01.03.2026 01:00:00", "2026-03-01 00:00:00 UTC", "1/3/26 1h"):
        assert sheet_cells.moment(text, day_first=True) == at("2026-03-01T00:00")
