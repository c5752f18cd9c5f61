"""A CSV file, as Enedis wrote it or as a spreadsheet saved it again."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from io import BytesIO, TextIOWrapper

from collector.config.fields import decode
from collector.enedis.formats import codes
from collector.enedis.formats.codes import skeleton
from collector.enedis.formats.times import SLASHED, Times, slashed_date
from collector.model import limits
from collector.model.batch import Batch
from collector.model.errors import Unreadable, one_line, quoted

PRM = skeleton("Identifiant PRM")
TIME = skeleton("Horodate")
VALUE = skeleton("Valeur")

CUT_SHORT = "it ends in the middle of a row: it is damaged, or still being uploaded"

_HEAD_BYTES = 64 * 1024
_HOPELESS = 200_000
_SEPARATORS = ";,\t|"
_EMPTY = ("", "null", "none", "nan", "na", "n/a", "#n/a", "-")
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}([.,])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")


class Sheet:
    def __init__(self, body: bytes, separator: str, labels: list[str]) -> None:
        check_rows(body)
        if body.count(separator.encode()) > 16 * limits.VALUES:
            raise Unreadable(f"it holds more than {16 * limits.VALUES:,} cells: split it")
        for start in range(0, len(body) - _HEAD_BYTES, _HEAD_BYTES):
            if all(body.find(end, start, start + _HEAD_BYTES) < 0 for end in (b"\n", b"\r")):
                raise Unreadable(f"it has a line of more than {_HEAD_BYTES // 1024} KiB")
        self.labels = labels
        """The skeletons of the first header's cells."""
        self.is_open_ended = not body.endswith((b"\n", b"\r"))
        """Whether its last line may have been cut short."""
        self.times = Times(cache(self._is_day_first))
        self._body, self._separator = body, separator
        # Beyond the labels, only the spaces within numbers can be other than ASCII.
        stream = TextIOWrapper(BytesIO(body), "utf-8-sig", errors="ignore", newline="")
        self._reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)

    @property
    def line(self) -> str:
        return f"line {self._reader.line_num}"

    def __iter__(self) -> Iterator[list[str]]:
        try:
            yield from self._reader
        except csv.Error as error:
            raise Unreadable(f"{self.line} is not CSV: {one_line(error)}") from None

    def reject(self, row: list[str], error: ValueError, batch: Batch, *, any_good: bool) -> None:
        """Count a row that gave no value, unless it is blank, a header, a note or a total."""
        words = [cell.strip().lower() for cell in row if cell.strip()]
        numeric = any(word[0].isdigit() or word[-1].isdigit() for word in words)
        note = len(words) == 1 and not words[0][0].isdigit()
        if numeric and not note and not words[0].startswith(("total", "somme")):
            batch.reject(f"{self.line}: {error}")
            if batch.rejected >= _HOPELESS and not (any_good or batch.curves):
                raise Unreadable(
                    f"its first {_HOPELESS:,} rows are all bad, from {batch.reasons[0]}"
                )

    def prm(self, cell: str) -> str:
        """A wrong PRM refuses the whole file, since what mangled one mangled them all."""
        try:
            return codes.prm(cell)
        except ValueError as error:
            raise Unreadable(f"{self.line}: {error}") from None

    def number(self, cell: str, *, whole: bool) -> float | None:
        """`whole` says that Enedis writes no decimals in this unit. Raises ValueError."""
        if cell.isdecimal():
            return float(cell)
        text = re.sub(r"[\s'’]", "", cell).replace("−", "-")
        if text.lower() in _EMPTY:
            return None
        if grouped := _GROUPED.fullmatch(text):
            if len(re.findall(r"[.,]", text)) > 1:
                text = text.replace(grouped[1], "")
            elif whole or grouped[1] == self._separator:
                raise Unreadable(
                    f"{self.line}: {quoted(cell)} could have a thousands separator or decimals. "
                    "Save the values as plain numbers"
                )
        if not re.fullmatch(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?", text[:64]):
            raise ValueError(f"{quoted(cell)} is not a number")
        return float(text.replace(",", "."))

    def _is_day_first(self) -> bool:
        """Whether 01/02/2026 is in February, from which order makes sense of all the dates."""
        # Dates above the rows' own header may have been left as Enedis wrote them.
        rows_at = max(0, self._body[:_HEAD_BYTES].lower().find(b"horodate"))
        pattern = re.compile(rf"(?<![0-9]){SLASHED}".encode())
        written = {found.groups() for found in pattern.finditer(self._body, rows_at)}
        days: dict[bool, set[int]] = {True: set(), False: set()}
        for day_first, valid in days.items():
            for fields in written:
                with suppress(ValueError):
                    texts = map(bytes.decode, fields)
                    valid.add(slashed_date(*texts, day_first=day_first).toordinal())
        if len(days[True]) != len(days[False]):
            return len(days[True]) > len(days[False])
        french, american = (sum(day + 1 in valid for day in valid) for valid in days.values())
        # A spreadsheet that writes commas between cells may well be set to the United States.
        likely = french > american or (french == american and self._separator != ",")
        if likely or all(int(first) == int(second) for first, second, _ in written):
            return True
        raise Unreadable(
            f"{self.line}: its dates could be day first or month first. Save them as YYYY-MM-DD"
        )


def check_rows(*bodies: bytes) -> None:
    """Raises Unreadable if they hold too many between them."""
    if sum(max(body.count(b"\n"), body.count(b"\r")) for body in bodies) > limits.VALUES:
        raise Unreadable(f"it holds more than {limits.VALUES:,} rows: split it")


def open_sheet(body: bytes) -> Sheet | None:
    """None unless a header near the top names the PRM. Rows above it are titles."""
    for line in decode(body[:_HEAD_BYTES]).splitlines()[:200]:
        for separator in _SEPARATORS:
            labels = [skeleton(cell) for cell in line.split(separator)]
            if PRM in labels and len(set(labels)) > 2:
                return Sheet(body, separator, labels)
    return None


def columns(row: list[str]) -> dict[str, int]:
    """Where each label is, by its skeleton."""
    return {skeleton(cell): index for index, cell in reversed(list(enumerate(row)))}
