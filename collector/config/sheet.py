"""Settings kept in a CSV file or a workbook. All its mistakes are reported together."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from difflib import get_close_matches
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import TypeVar

from collector.config import sheet_cells
from collector.config.sheet_cells import simplified
from collector.model.errors import Unreadable, UsageError, quoted
from collector.parsing.tables import Table, open_table

T = TypeVar("T")

_LARGEST = 4 * 2**20
_MOST_ROWS = 50_000
_MOST_MISTAKES = 1000
_NOTES = re.compile("(comment|commentaire|note|remark|remarque|description)s?")
_FAILED_FORMULA = re.compile(r"#(N/A|NUL+!|DIV/0!|REF!|VAL(UE|EUR)!|N[AO]ME?\?|NUM!|NOMBRE!|#+)")
_LIKE_A_CODE = re.compile(r"[0-9]{2}[0-9A-Za-z-]{11,14}")


class Sheet:
    """Read the cells of each of `rows`, then call `check`."""

    def __init__(
        self,
        path: Path,
        columns: Mapping[str, Sequence[str]],
        required: Sequence[str],
        *,
        keeps_others: bool = False,
    ) -> None:
        """`columns` gives each column's other headings. Raises UsageError.

        The first of the `required` columns marks the header, and may stand under several headings.
        With `keeps_others`, unknown columns are read too.
        """
        self._path, self._required, self._keeps_others = path, required, keeps_others
        self._others: dict[int, str] = {}
        self._known = {
            simplified(heading): name for name in columns for heading in (name, *columns[name])
        }
        self._mistakes: list[tuple[int, str]] = []
        self.headings: dict[str, str] = {}
        """The columns that the file has, and what it calls them."""
        self.rows: list[Row] = []
        try:
            table = open_table(_read(path), lambda row: required[0] in map(self._column, row))
            if table is None:
                raise Unreadable(f"it needs a header with the column {required[0]!r}")
            self._read_rows(table, self._read_header(table))
        except Unreadable as error:
            raise UsageError(f"{path}: {error}.") from None
        # Spreadsheets write semicolons in the countries that have a decimal comma.
        self.is_french = table.separator == ";"

    def refuse(self, line: int, column: str, problem: str) -> None:
        """Note a mistake, for `check` to report."""
        heading = self.headings.get(column, column)
        self._mistakes.append((line, f"{self._path}: line {line}, column {heading}: {problem}"))

    def check(self) -> None:
        """Raises UsageError with every mistake noted so far."""
        self._mistakes.sort(key=lambda mistake: mistake[0])
        lines = [text if text.endswith("?") else f"{text}." for _, text in self._mistakes]
        if len(lines) > _MOST_MISTAKES:
            lines[_MOST_MISTAKES:] = [f"{self._path}: and {len(lines) - _MOST_MISTAKES:,} more."]
        if lines:
            raise UsageError("\n".join(lines))

    def moments(self, *columns: str) -> Callable[[str], datetime]:
        """The reader of these columns' dates, which between them show if the day comes first."""
        texts = [row.cells.get(column, "") for row in self.rows for column in columns]
        day_first = sheet_cells.is_day_first(texts, french=self.is_french)
        return partial(sheet_cells.moment, day_first=day_first)

    def _column(self, heading: str) -> str | None:
        return None if heading.startswith("#") else self._known.get(simplified(heading))

    def _read_header(self, table: Table) -> list[str | None]:
        """The column at each place, or None where it is not read."""
        places: list[str | None] = []
        headings = [" ".join(_trimmed(cell).split()) for cell in table.header]
        for place, heading in enumerate(headings):
            column = self._column(heading)
            is_twin = column == self._required[0] and heading not in headings[:place]
            if (column in self.headings and not is_twin) or heading in self._others.values():
                what = f"it comes again as {quoted(heading)}: keep one"
                self.refuse(table.line, column or heading, what)
                column = None
            elif column:
                self.headings.setdefault(column, heading)
            elif heading and not heading.startswith("#"):
                self._read_other_heading(table.line, place, heading)
            places.append(column)
        for column in self._required:
            if column not in self.headings:
                self.refuse(table.line, column, "it is missing: add it")
        for line, cells in enumerate(table.titles, 1):
            place = places.index(self._required[0])
            if _LIKE_A_CODE.fullmatch(_trimmed("".join(cells[place : place + 1]))):
                self.refuse(line, self._required[0], "this row must go under the header")
        return places

    def _read_other_heading(self, line: int, place: int, heading: str) -> None:
        word = simplified(heading)
        shuffled = [
            known for known in self._known if len(word) > 3 and sorted(known) == sorted(word)
        ]
        cutoff = 0.8 if self._keeps_others else 0.6
        if _NOTES.fullmatch(word):
            self._others[place] = heading
        elif nearest := shuffled or get_close_matches(word, self._known, n=1, cutoff=cutoff):
            hint = f"it is not known. Did you mean {self._known[nearest[0]]}?"
            self.refuse(line, quoted(heading), hint)
        elif self._keeps_others:
            self._others[place] = heading
        else:
            names = ", ".join(dict.fromkeys(self._known.values()))
            hint = f"it is not known. Use one of {names}, or put # before its heading to skip it"
            self.refuse(line, quoted(heading), hint)

    def _read_rows(self, table: Table, places: list[str | None]) -> None:
        header = [*map(_trimmed, table.header)]
        for raw in table:
            cells = [*map(_trimmed, raw)]
            if not any(cells) or cells == header:
                continue
            if len(self.rows) == _MOST_ROWS:
                raise Unreadable(f"it has more than {_MOST_ROWS:,} rows")
            if raw[-1].endswith(("\n", "\r")) and table.separator in raw[-1]:
                raise Unreadable(f"a quotation mark before {quoted(raw[-1])} is never closed")
            others = {heading: cells[at] for at, heading in self._others.items() if cells[at:]}
            row = Row(self, table.line, {}, others)
            for column, cell in zip(places, cells, strict=False):
                if column and cell and row.cells.setdefault(column, cell) != cell:
                    row.refuse(column, f"the row also has the code {quoted(cell)}: keep one")
            for place, (heading, cell) in enumerate(zip_longest(header, cells), 1):
                if cell and not heading:
                    row.refuse(str(place), f"{quoted(cell)} is under no heading")
            self.rows.append(row)


class Row:
    def __init__(
        self, sheet: Sheet, line: int, cells: dict[str, str], others: dict[str, str]
    ) -> None:
        self._sheet, self.line, self.cells = sheet, line, cells
        self.others = others
        """The cells of the columns that are not known, by heading."""
        self.wrong: set[str] = set()
        """The columns in which a mistake was noted."""

    def read(self, column: str, parse: Callable[[str], T]) -> T | None:
        """None for an empty cell or a wrong one. A ValueError's words follow the cell's text."""
        if not (text := self.cells.get(column)):
            return None
        try:
            if _FAILED_FORMULA.fullmatch(text):
                raise ValueError("is a spreadsheet's error: mend its formula")
            return parse(text)
        except ValueError as error:
            self.refuse(column, f"{quoted(text)} {error}")
            return None

    def require(self, *columns: str) -> None:
        for column in columns:
            if column in self._sheet.headings and column not in self.cells:
                self.refuse(column, "it is empty")

    def refuse(self, column: str, problem: str) -> None:
        self.wrong.add(column)
        self._sheet.refuse(self.line, column, problem)


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            body = file.read(_LARGEST + 1)
    except OSError as error:
        raise Unreadable(f"{error.strerror}. Check its path and its owner") from None
    if len(body) > _LARGEST:
        raise Unreadable(f"it is larger than {_LARGEST // 2**20} MiB")
    return body


def _trimmed(cell: str) -> str:
    """Cells that look alike are made equal: pasted text brings odd spaces and split accents."""
    visible = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", cell))
    return re.sub(r"[^\S\r\n]+", " ", visible).strip()
