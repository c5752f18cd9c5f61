"""The rows of a CSV file or a workbook, as people save them."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

from collector.model import limits
from collector.model.errors import Unreadable, one_line, quoted
from collector.parsing import workbooks, zips
from collector.parsing.text import decode

SEPARATORS = ";,\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_LINE_BYTES = 64 * 1024
_TITLE_LINES = 200


class Table:
    """Iterating gives the cells of each row under the header, as text. Raises Unreadable."""

    def __init__(self, text: str, separator: str, titles: int) -> None:
        if text.count(separator) > 16 * limits.VALUES:
            raise Unreadable(f"it holds more than {16 * limits.VALUES:,} cells: split it")
        self.text, self.separator = text, separator
        lines = (found[0] for found in _LINE.finditer(text))
        self.titles = [split(line, separator) for line in islice(lines, titles)]
        """The rows above the header."""
        self._reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        self.header = next(iter(self))

    @property
    def line(self) -> int:
        """The number of the line last read, as an editor or a spreadsheet shows it."""
        return len(self.titles) + self._reader.line_num

    def peek(self) -> list[str]:
        """The first row under the header that is not blank, wherever the reading has got to."""
        lines = _LINE.findall(self.text, 0, 2 * _LINE_BYTES)[len(self.titles) + 1 :]
        rows = (split(line, self.separator) for line in lines)
        return next((row for row in rows if any(map(str.strip, row))), [])

    def __iter__(self) -> Iterator[list[str]]:
        try:
            yield from self._reader
        except csv.Error as error:
            raise Unreadable(f"line {self.line} is not CSV: {one_line(error)}") from None


def open_table(body: bytes, is_header: Callable[[list[str]], bool]) -> Table | None:
    """The table under the first row that `is_header`, or None if there is none near the top.

    That row also tells the separator of a CSV file, and the sheet of a workbook. A workbook's
    dates read as `2026-03-01 00:00:00`, its booleans as `true` and `false`, and its numbers
    with a decimal point. Raises Unreadable.
    """
    if len(body) > limits.FILE_BYTES:
        raise Unreadable(f"it is larger than {limits.FILE_BYTES // 2**20} MiB: split it")
    if body.startswith(workbooks.OLD_WORKBOOK):
        raise Unreadable(workbooks.NOT_XLSX)
    if not body.startswith(zips.SIGNATURES):
        return table_in(decode(body), is_header)
    allowance = zips.Allowance()
    sheets = workbooks.sheets(zips.unzip(body, allowance), allowance)
    tables = {title: t for title, text in sheets.items() if (t := table_in(text, is_header))}
    if len(tables) > 1:
        first, second, *_ = map(quoted, tables)
        raise Unreadable(f"its sheets {first} and {second} both hold such a table: keep one")
    return next(iter(tables.values()), None)


def check_rows(*texts: str) -> None:
    """Raises Unreadable if they hold too many between them."""
    if sum(max(text.count("\n"), text.count("\r")) for text in texts) > limits.VALUES:
        raise Unreadable(f"it holds more than {limits.VALUES:,} rows: split it")


def table_in(text: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """As `open_table`, for the text of a CSV file."""
    check_rows(text)
    for start in range(0, len(text) - _LINE_BYTES, _LINE_BYTES):
        if all(text.find(end, start, start + _LINE_BYTES) < 0 for end in "\n\r"):
            raise Unreadable(f"it has a line of more than {_LINE_BYTES // 1024} KiB")
    for titles, line in enumerate(_LINE.findall(text, 0, _LINE_BYTES)[:_TITLE_LINES]):
        for separator in sorted(SEPARATORS, key=line.count, reverse=True):
            if is_header(split(line, separator)):
                return Table(text, separator, titles)
    return None


def split(line: str, separator: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return []
