"""Text and tables, as people save them."""

import tracemalloc
import zipfile
from datetime import datetime
from io import BytesIO

import pytest
from hypothesis import given
from hypothesis import strategies as st

from collector.model import limits
from collector.model.errors import Unreadable
from collector.parsing.tables import open_table
from collector.parsing.text import decode
from tests.support.enedis_files import workbook, zipped

SHEET = "xl/worksheets/sheet1.xml"


def table(body):
    found = open_table(body, lambda cells: "point" in cells)
    return found and [(found.line, row) for row in found if any(row)]


@given(st.text(st.characters(codec="utf-8", exclude_characters="\ufeff")))
def test_any_unicode_text_comes_back_whole(text):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize("text", ["é", "€0", "b§$", "Société d'œnologie", "x" * 9000 + "à"])
def test_windows_1252_comes_back_however_short_or_odd(text):
    assert decode(text.encode("cp1252")) == text


def test_mac_roman_is_told_from_windows_1252():
    text = "point;name\n30000000000001;Relève de l'été à Besançon\n"
    assert decode(text.encode("mac-roman")) == decode(text.encode("cp1252")) == text


def test_bytes_that_are_no_text_are_refused():
    with pytest.raises(Unreadable, match="save it as UTF-8"):
        decode(bytes(range(256)))


@pytest.mark.parametrize("separator", ";,\t|")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_header_tells_the_separator_and_where_the_titles_end(separator, encoding):
    text = '"A title, unclosed\r\n\r\npoint~name\r\nP1~"Été; 1,5"\r\n\r\nP2~ b'
    body = text.replace("~", separator).encode(encoding)
    assert table(body) == [(4, ["P1", "Été; 1,5"]), (6, ["P2", "b"])]
    assert table(body.replace(b"p", b"q")) is None


def test_a_workbook_gives_its_cells_as_text_from_the_sheet_that_has_the_header():
    row = [
        30000000000001.0,
        0.25,
        datetime.fromisoformat("2026-03-01 00:29:59.999"),
        True,
        None,
        "a;\nb",
    ]
    body = workbook(notes=[["Read me"]], points=[["Title"], [], ["point", "x"], row])
    assert table(body) == [
        (4, ["30000000000001", "0.25", "2026-03-01 00:30:00", "true", "", "a; b"])
    ]
    assert table(workbook(a=[["point,name"], ["P1,b"]])) == [(2, ["P1", "b"])]
    with pytest.raises(Unreadable, match="'a' and 'b' both"):
        table(workbook(a=[["point"]], b=[["point"]]))


def tampered(path, old, new):
    with zipfile.ZipFile(BytesIO(workbook(a=[["point"], [1]]))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    assert old in parts[path]
    return zipped(parts | {path: parts[path].replace(old, new)})


@pytest.mark.parametrize(
    ("path", "old", "new", "why"),
    [
        (SHEET, b"<sheetData>", lambda: b" " * 2**24 + b"<sheetData>", "inflates to more"),
        (SHEET, b"</row>", lambda: b"<c><v>1</v></c>" * 20_000 + b"</row>", "10,000 cells"),
        (SHEET, b'<row r="2"', lambda: b'<row r="99999999999"', "10,000 cells"),
        (SHEET, b'r="A2"', lambda: b'r="XFD2"', "10,000 cells"),
        (SHEET, b"<worksheet", lambda: b"<!DOCTYPE a []><worksheet", "DOCTYPE"),
        (SHEET, b"</sheetData>", lambda: b"", "damaged"),
        ("xl/styles.xml", b"</fonts>", lambda: b"<a/>" * 300_000 + b"</fonts>", "styles"),
    ],
)
def test_a_workbook_past_a_limit_is_refused_in_little_memory(path, old, new, why, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**21)
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 10_000)
    body = tampered(path, old, new())
    tracemalloc.start()
    with pytest.raises(Unreadable, match=why):
        table(body)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 2**20


@pytest.mark.parametrize("body", [b"\xd0\xcf\x11\xe0" + bytes(99), zipped({"mimetype": b"ods"})])
def test_another_office_format_is_refused_with_the_remedy(body):
    with pytest.raises(Unreadable, match=r"no \.xlsx workbook"):
        table(body)
