"""An .xlsx workbook's sheets as CSV, so that every reader of tables reads both."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterable
from datetime import datetime, timedelta
from io import BytesIO, StringIO

from collector.model import limits
from collector.model.errors import Unreadable, one_line
from collector.parsing.xml import refuse_doctype
from collector.parsing.zips import Allowance, TooMuch

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
"""How an .xls file begins, and so does an .xlsx that has a password."""
NOT_XLSX = "it is an office document, but no .xlsx workbook free of passwords: save it as one"

_HOLDS_CELLS = re.compile(r"(?i)xl/(worksheets/[^/]+|sharedStrings|calcChain)\.xml")
_ELEMENTS_PER_CELL = 4
_OTHER_ELEMENTS = 250_000
"""In its styles, charts and so on, for each of which openpyxl builds an object."""


def is_office_document(members: list[tuple[str, bytes]]) -> bool:
    return any(path in ("[Content_Types].xml", "mimetype") for path, _ in members)


def sheets(members: list[tuple[str, bytes]], allowance: Allowance) -> dict[str, str]:
    """By title, each sheet that is not empty, from the members of its zip. Raises Unreadable."""
    from openpyxl import load_workbook

    parts = dict(members)
    if "xl/workbook.xml" not in parts:
        raise Unreadable(NOT_XLSX)
    _check(parts)
    # openpyxl would inflate the original without limit, whatever sizes it declares.
    with zipfile.ZipFile(checked := BytesIO(), "w") as archive:
        for path, body in parts.items():
            archive.writestr(path, body)
    try:
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(checked, read_only=True, data_only=True, keep_links=False)
            converter, found = _Converter(allowance), {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                found[sheet.title] = converter.to_csv(sheet.iter_rows(values_only=True))
    except Unreadable:
        raise
    # On a damaged workbook, openpyxl raises whatever its own code trips over.
    except Exception as error:
        raise Unreadable(f"its workbook is damaged: {one_line(error, 120)}") from None
    return {title: text for title, text in found.items() if text.strip()}


def _check(parts: dict[str, bytes]) -> None:
    cells = elements = others = 0
    for path, body in parts.items():
        if not path.lower().endswith((".xml", ".rels")):
            continue
        refuse_doctype(body)
        count = body.count(b"<") - body.count(b"</")
        if _HOLDS_CELLS.fullmatch(path):
            elements += count
            cells += body.count(b"</c>")
        else:
            others += count
    if max(cells, elements // _ELEMENTS_PER_CELL) > limits.WORKBOOK_CELLS:
        raise _too_many_cells()
    if others > _OTHER_ELEMENTS:
        raise TooMuch(f"its styles and charts hold over {_OTHER_ELEMENTS:,} elements: save as CSV")


def _too_many_cells() -> TooMuch:
    return TooMuch(f"its workbook holds more than {limits.WORKBOOK_CELLS:,} cells: save it as CSV")


class _Converter:
    """Counts as it goes, since a few bytes can name a distant cell or repeat a long text."""

    def __init__(self, allowance: Allowance) -> None:
        self._allowance, self._cells = allowance, 0

    def to_csv(self, rows: Iterable[tuple[object, ...]]) -> str:
        writer = csv.writer(result := StringIO(), delimiter=";", lineterminator="\n")
        for row in rows:
            self._cells += len(row) or 1
            if self._cells > limits.WORKBOOK_CELLS:
                raise _too_many_cells()
            self._allowance.spend(sum(len(cell) for cell in row if isinstance(cell, str)))
            cells = [*map(_to_text, row)]
            if any(cells[1:]) or '"' in "".join(cells):
                writer.writerow(cells)
            else:
                # A CSV opened with the wrong separator has each of its lines in the first column.
                result.write("".join(cells) + "\n")
        return result.getvalue()


def _to_text(cell: object) -> str:
    match cell:
        case None:
            return ""
        case str():
            # So that a line's number stays its row's.
            return " ".join(cell.splitlines())
        case bool():
            return str(cell).lower()
        case float() if cell.is_integer():
            return f"{cell:.0f}"
        case datetime():
            # A time is a fraction of a day, so it comes back a millisecond early or late.
            return str((cell + timedelta(seconds=0.5)).replace(microsecond=0))
    return str(cell)
