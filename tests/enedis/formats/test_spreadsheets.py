"""A CSV that a spreadsheet saved again reads the same, or is refused with the cause."""

import re
from contextlib import suppress
from datetime import datetime

import pytest

from tests.support.enedis_files import (
    PRM,
    history_csv,
    indexes,
    portal_csv,
    r63_csv,
    r64_csv,
    read,
    refusal,
    rows,
    workbook,
)

FILES = {
    "r63": r63_csv(
        "2026-01-15 00:00:00;18000;R;PT10M;0",
        "2026-01-15 00:10:00;;R;PT10M;0",
        "2026-01-15 00:20:00;950;R;PT10M;0",
    ).decode(),
    "history": history_csv(
        "2026-01-15T00:00:00+01:00;18000",
        "2026-01-15T00:10:00+01:00;",
        "2026-01-15T00:20:00+01:00;950",
    ).decode(),
    "portal": portal_csv(
        "2026-01-15 00:00:00;2026-01-15 00:10:00;18000",
        "2026-01-15 00:10:00;2026-01-15 00:20:00;NA",
        "2026-01-15 00:20:00;2026-01-15 00:30:00;950",
        header="Début;Fin;Valeur (en W)",
    ).decode(),
}
INDEXES = r64_csv("2026-01-15 00:03:00;D;HPH;18000;null", "2026-01-15 00:03:00;null;null;950;4")


def typed(cell):
    """What a spreadsheet makes of a cell when it opens a CSV file."""
    with suppress(ValueError):
        return float(cell)
    with suppress(ValueError):
        if "+" not in cell:
            return datetime.fromisoformat(cell)
    return cell or None


TIME = r"(\d{4})-(\d\d)-(\d\d)[ T](\d\d:\d\d):00(\+01:00)?"
SAVES = {
    "commas": lambda text: text.replace(";", ",").encode(),
    "tabs in UTF-16": lambda text: text.replace(";", "\t").encode("utf-16"),
    "Windows-1252 and CRLF": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "Mac Roman and CR": lambda text: text.replace("\n", "\r").encode("mac_roman"),
    "a BOM": lambda text: text.encode("utf-8-sig"),
    "decimal commas": lambda text: re.sub(r";(18000|950)", r";\1,00", text).encode(),
    "thousands": lambda text: text.replace("18000", "18\N{NO-BREAK SPACE}000").encode("cp1252"),
    "day first": lambda text: re.sub(TIME, r"\3/\2/\1 \4", text).encode(),
    "month first": lambda text: re.sub(TIME, r"1/\3/26 \4", text).encode(),
    "titles and blanks": lambda text: ("Site A;;\n;;\n" + text.replace("\n", "\n;;\n\n")).encode(),
    "a total": lambda text: (text + "Total;18950\n").encode(),
    "quotes": lambda text: re.sub(r"[^;\n]+", r'"\g<0>"', text).encode(),
    "padded rows": lambda text: text.replace("\n", ";;;;;;;\n").encode(),
    "an empty first column": lambda text: re.sub(r"(?m)^(?=.)", ";", text).encode(),
    "a PRM with decimals": lambda text: text.replace(PRM, f"{PRM},00").encode(),
    "a PRM with all its digits": lambda text: text.replace(PRM, "3,0000000000001E+13").encode(),
    "capitals": lambda text: text.upper().encode(),
    "a workbook": lambda text: workbook(a=[[*map(typed, r.split(";"))] for r in text.split("\n")]),
    "a workbook of one column": lambda text: workbook(a=[[line] for line in text.split("\n")]),
}


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("save", SAVES)
def test_a_file_saved_again_reads_the_same(kind, save):
    contents = read(SAVES[save](FILES[kind]))
    assert [row[:3] for row in rows(contents)] == [
        ("2026-01-14T23:00Z", 10, 18),
        ("2026-01-14T23:10Z", 10, None),
        ("2026-01-14T23:20Z", 10, 0.95),
    ]
    assert (contents.point, contents.batch.rejected) == (PRM, 0)


@pytest.mark.parametrize("kind", FILES)
def test_a_prm_in_scientific_notation_is_refused(kind):
    why = refusal(read(FILES[kind].replace(PRM, "3,00016E+13").encode()))
    assert ": a spreadsheet turned the PRM into '3,00016E+13'" in why
    assert why.startswith("line 2:") or kind == "portal"


def test_a_prm_gets_its_leading_zero_back():
    assert read(FILES["r63"].replace(PRM, "7000000000001").encode()).point == "07000000000001"


@pytest.mark.parametrize("kind", FILES)
def test_a_mark_that_could_be_thousands_or_decimals_is_refused(kind):
    assert "'18,000' could have" in refusal(read(FILES[kind].replace("18000", "18,000").encode()))


def test_dates_that_read_both_ways_are_day_first_only_where_the_file_suggests_it():
    french = re.sub(TIME, r"03/02/\1 \4", FILES["r63"])
    assert rows(read(french.encode()))[0][0] == "2026-02-02T23:00Z"
    assert "day first or month first" in refusal(read(french.replace(";", ",").encode()))
    american = r63_csv(*(f"02/0{day}/2026 00:00;1;R;PT10M;0" for day in (3, 4, 5)))
    assert "day first or month first" in refusal(read(american))


def test_an_unquoted_decimal_comma_between_commas_is_not_cut_short():
    contents = read(FILES["history"].replace(";", ",").replace("950", "950,5").encode())
    assert contents.batch.rejected == 1
    assert "too many cells" in contents.detail


@pytest.mark.parametrize("save", SAVES)
def test_indexes_saved_again_read_the_same(save):
    contents = read(SAVES[save](INDEXES.decode()))
    assert indexes(contents) == indexes(read(INDEXES)) != []
    assert (contents.point, contents.batch.rejected) == (PRM, 0)


@pytest.mark.parametrize("text", [*FILES.values(), INDEXES.decode()], ids=[*FILES, "r64"])
@pytest.mark.parametrize("serial", ["46037", "46037,00694", "46037.00694"])
def test_serial_dates_are_refused_for_what_they_are(text, serial):
    assert "serial number for a date" in refusal(read(re.sub(TIME, serial, text).encode()))


@pytest.mark.parametrize("blank", ["", " ", "null"])
def test_a_row_with_a_blank_prm_is_rejected_alone(blank):
    curve = read(FILES["r63"].replace(PRM, blank, 1).encode())
    assert (len(curve.batch), curve.batch.rejected) == (2, 1)
    assert "line 2" in curve.detail
    readings = read(INDEXES.replace(PRM.encode(), blank.encode(), 1))
    assert (len(indexes(readings)), readings.batch.rejected) == (1, 1)
    blocks = read((FILES["history"].replace(PRM, blank) + FILES["history"]).encode())
    assert (len(blocks.batch), blocks.batch.rejected) == (3, 3)
