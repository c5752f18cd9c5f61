"""A CSV file, as Enedis wrote it or as a spreadsheet saved it again."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache

from collector.enedis.formats.codes import skeleton
from collector.files.formats import File
from collector.model.batch import Batch
from collector.model.errors import Unreadable
from collector.model.time import Minute
from collector.parsing.scalars import AmbiguousNumber, LostDigits, cell_number, to_prm
from collector.parsing.times import Times, is_day_first

PRM = skeleton("Identifiant PRM")
TIME = skeleton("Horodate")
VALUE = skeleton("Valeur")
VALUE_IN = skeleton("Valeur (en")
"""How the portal's label begins. Its unit follows."""
START, END = skeleton("Début"), skeleton("Fin")
PERIOD_END = skeleton("Date de fin")
DATE_APART = skeleton("Date de la mesure")
STAGE = skeleton("Etape métier")
LIKELIHOOD = (skeleton("Indice de vraisemblance"), "iv")

CUT_SHORT = "it ends in the middle of a row: it is damaged, or still being uploaded"

_HEAD = 64 * 1024
_MOST_BAD_ROWS = 200_000


class CsvFile:
    def __init__(self, file: File) -> None:
        table = file.table(_is_header)
        assert table
        self.header = columns(table.header)
        self.titles, self.headings = table.titles, table.header
        self.is_open_ended = not table.text.endswith(("\n", "\r"))
        """Whether its last line may have been cut short."""
        self.times = Times(cache(self._is_day_first))
        self._table, self._separator = table, table.separator
        breaks = sum(map(table.text.count, "\r\n")) - table.text.count("\r\n")
        self._open_line = breaks + 1 if self.is_open_ended else None

    @property
    def line_number(self) -> int:
        return self._table.line

    @property
    def line(self) -> str:
        return f"line {self._table.line}"

    def __iter__(self) -> Iterator[list[str]]:
        return iter(self._table)

    def whole_rows(self) -> Iterator[list[str]]:
        """Each row. Raises Unreadable at the end if the file stops before the last one's cells.

        A row cut before its quality would be stored as good, and outrank the complete row later.
        """
        before: list[str] = []
        last: list[str] = []
        for row in self._table:
            before, last = last, row
            yield row
        is_data = "".join(last).strip()[:1].isdecimal()
        if self.is_open_ended and len(last) < len(before) and is_data:
            raise Unreadable(CUT_SHORT)

    def require(self, what: str, *labels: str) -> int:
        """How many cells a row needs to hold these columns. Raises Unreadable if one is absent."""
        if lacking := [label for label in labels if skeleton(label) not in self.header]:
            raise Unreadable(f"it is not {what}, which has the column {lacking[0]}")
        return max(self.header[skeleton(label)] for label in labels) + 1

    def optional(self, *skeletons: str) -> Callable[[list[str]], str]:
        """What gives a row's cell under any of these labels, or nothing if it has none."""
        at = next((self.header[label] for label in skeletons if label in self.header), None)
        return lambda row: row[at] if at is not None and at < len(row) else ""

    def reject(
        self,
        row: list[str],
        error: ValueError,
        batch: Batch,
        *,
        any_good: bool,
        line: int | None = None,
    ) -> None:
        """Count a row that gave no value, unless it is blank, a header, a note or a total."""
        words = [cell.strip().lower() for cell in row if cell.strip()]
        numeric = any(word[0].isdigit() or word[-1].isdigit() for word in words)
        note = len(words) == 1 and not words[0][0].isdigit()
        if numeric and not note and not words[0].startswith(("total", "somme")):
            batch.reject(f"line {line or self.line_number}: {error}")
            if batch.rejected >= _MOST_BAD_ROWS and not (any_good or batch.curves):
                raise Unreadable(
                    f"its first {_MOST_BAD_ROWS:,} rows are all bad, from {batch.reasons[0]}"
                )

    def prm(self, cell: str) -> str:
        """Raises ValueError, but Unreadable if it lost digits: then every row has lost them."""
        try:
            return to_prm(cell)
        except LostDigits as error:
            raise Unreadable(f"{self.line}: {error}") from None

    def number(self, cell: str, *, whole: bool) -> float | None:
        """`whole` says that Enedis writes no decimals in this unit. Raises ValueError."""
        try:
            return cell_number(cell, separator=self._separator, whole=whole)
        except AmbiguousNumber as error:
            raise Unreadable(f"{self.line}: {error}") from None

    def may_be_cut(self, row: list[str], place: int) -> bool:
        """Whether this cell of the row just read ends the file, with no line break after it."""
        return self._table.line == self._open_line and place >= len(row) - 1

    def _is_day_first(self) -> bool:
        # Dates above the rows' own header may have been left as Enedis wrote them.
        text = self._table.text
        rows_at = max(0, text[:_HEAD].lower().find("horodate"))
        # A spreadsheet that writes commas between cells may well be set to the United States.
        found = is_day_first([text[rows_at:]], is_likely=self._separator != ",")
        if found is None:
            raise Unreadable(
                f"{self.line}: its dates could be day first or month first. Save them as YYYY-MM-DD"
            )
        return found


def period_end(cell: str) -> Minute | None:
    """The end of the period that a file states. Of a date that reads both ways, the earlier."""
    return min(either_way(cell), default=None)


def either_way(date: str) -> set[Minute]:
    found = set()
    for times in (Times(lambda: True), Times(lambda: False)):
        with suppress(ValueError):
            found.add(times.minute(date))
    return found


def header_of(file: File) -> dict[str, int]:
    """The columns of a file's first header, or none if it is not one of Enedis's tables."""
    table = file.table(_is_header)
    return columns(table.header) if table else {}


def first_row(file: File) -> dict[str, str]:
    """The cells under its first header, by the skeleton of their label."""
    row = table.peek() if (table := file.table(_is_header)) else []
    return {label: row[at] for label, at in header_of(file).items() if at < len(row)}


def _is_header(row: list[str]) -> bool:
    if len(row) < 2:
        return False
    labels = columns(row)
    if DATE_APART in labels or {START, END, "kw"} <= labels.keys():
        return True
    return (PRM in labels and len(labels) > 2) or any(c.startswith(VALUE_IN) for c in labels)


def columns(row: list[str]) -> dict[str, int]:
    """Where each label is, by its skeleton."""
    return {skeleton(cell): index for index, cell in reversed(list(enumerate(row)))}
