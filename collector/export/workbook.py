"""Write a table as an Excel workbook, a row at a time."""

import re
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, tzinfo
from typing import IO, Any

from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from collector.export.table import ColumnType, Table
from collector.model.errors import UsageError, quoted
from collector.model.time import PARIS

_MOST_COLUMNS = 16_384
_LONGEST_TEXT = 32_767
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write(table: Table, file: IO[bytes]) -> None:
    # Excel's dates have no zone, so only UTC tells October's two 02:00 apart.
    table = table.with_second_time("utc_time")
    if len(table.columns) > _MOST_COLUMNS:
        raise UsageError(
            f"This export has {len(table.columns):,} columns, and Excel holds {_MOST_COLUMNS:,}. "
            "Narrow it with --product, --portfolio or --point."
        )
    book = Workbook(write_only=True)
    # Rows wait in a temporary file until the workbook is saved.
    with closing(book.create_sheet("export")) as sheet:
        sheet.freeze_panes = "B2"
        for number in range(1, len(table.columns) + 1):
            sheet.column_dimensions[get_column_letter(number)].width = 20
        sheet.append([_heading(WriteOnlyCell(sheet), name) for name in table.columns])
        fillers = [_filler(WriteOnlyCell(sheet), *column) for column in table.columns.items()]
        for chunk in table.chunks:
            for row in chunk:
                sheet.append(
                    [None if x is None else fill(x) for fill, x in zip(fillers, row, strict=True)]
                )
    book.save(file)


def _filler(cell: Cell, name: str, kind: ColumnType) -> Callable[[Any], object]:
    """What turns a column's values into cells. One cell serves them all, as styling is slow."""
    if kind is ColumnType.TIME:
        cell.number_format = "yyyy-mm-dd hh:mm"
        return lambda moment: _time(cell, moment, UTC if name == "utc_time" else PARIS)
    # Excel keeps only 15 digits of a number.
    if kind in (ColumnType.TEXT, ColumnType.BIGINT):
        cell.number_format = "@"
        return lambda text: _text(cell, str(text))
    return lambda number: number


def _heading(cell: Cell, name: str) -> Cell:
    cell.font = Font(bold=True)
    cell.alignment = Alignment(wrap_text=True, vertical="top")
    return _text(cell, name)


def _time(cell: Cell, moment: Any, zone: tzinfo) -> Cell:
    cell.value = moment.astimezone(zone).replace(tzinfo=None)
    return cell


def _text(cell: Cell, text: str) -> Cell:
    if len(text) > _LONGEST_TEXT:
        raise UsageError(
            f"{quoted(text)} is longer than the {_LONGEST_TEXT:,} characters that a cell of Excel "
            "holds. Use --format csv."
        )
    cell.value = _NOT_XML.sub("\ufffd", text)
    # openpyxl would take "=…" for a formula, and "#N/A" for an error.
    cell.data_type = "s"
    return cell
