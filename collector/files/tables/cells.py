"""Whole columns of times and numbers. What is not plainly written is read a cell at a time."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from collector.model.errors import Unreadable, quoted
from collector.model.time import DAY
from collector.parsing.october import Repeated
from collector.parsing.scalars import AmbiguousNumber, cell_number
from collector.parsing.times import Times

_DATE_WIDTH = len("2026-03-01")
_ANY_DAY = "2001-01-15"


class Column(NamedTuple):
    values: NDArray[np.float64]
    """NaN where the cell is empty, or wrong."""
    flaws: NDArray[np.int32]
    """For a wrong cell its place in `reasons`, and otherwise -1."""
    reasons: list[str]


def distinct(cells: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """The texts of a column, once each, and each row's place among them."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def read_each(cells: pa.Array, read: Callable[[str], float | None]) -> Column:
    """Read each distinct text once. A ValueError makes it a flaw."""
    texts, places = distinct(cells)
    values, flaws, reasons = (
        np.full(len(texts), np.nan),
        np.full(len(texts), -1, np.int32),
        list[str](),
    )
    for place, text in enumerate(texts):
        try:
            values[place] = read(text)
        except ValueError as error:
            flaws[place] = len(reasons)
            reasons.append(str(error))
    return Column(values[places], flaws[places], reasons)


def _read_the_rest(
    cells: pa.Array, values: NDArray[np.float64], read: Callable[[str], float | None]
) -> Column:
    flaws, rest = np.full(len(values), -1, np.int32), np.flatnonzero(np.isnan(values))
    values[rest], flaws[rest], reasons = read_each(cells.take(rest), read)
    return Column(values, flaws, reasons)


class TimeReader:
    """Gives minutes. One in October's repeated hour is its first pass, plus a half."""

    def __init__(self, day_first: Callable[[], bool], zone: tzinfo) -> None:
        self._times = Times(day_first, zone)
        self._in_utc, self._elsewhere = Times(zone=UTC), Times(zone=timezone(timedelta(hours=1)))
        self._day, self._clock = (
            lru_cache(40_000)(self._read_day),
            lru_cache(40_000)(self._read_clock),
        )

    def read(self, cells: pa.Array) -> Column:
        # Few dates and few clock times make up all the rows.
        dates, date_of = distinct(compute.utf8_slice_codeunits(cells, 0, _DATE_WIDTH))
        clocks, clock_of = distinct(compute.utf8_slice_codeunits(cells, _DATE_WIDTH))
        midnights = np.array([*map(self._day, dates)]).reshape(-1, 2)
        times, has_offset = np.array([*map(self._clock, clocks)]).reshape(-1, 2).T
        minutes = midnights[date_of, has_offset.astype(int)[clock_of]] + times[clock_of]
        return _read_the_rest(cells, minutes, self._read_one)

    def _read_one(self, text: str) -> float:
        minute = self._times.minute(text)
        return minute + 0.5 * isinstance(minute, Repeated)

    def _read_day(self, date: str) -> tuple[float, float]:
        """Its midnight on local clocks, unless they change that day, and in UTC."""
        local = in_utc = np.nan
        with suppress(ValueError):
            in_utc = self._times.minute(f"{date}T00:00Z")
            first, last = (self._times.minute(f"{date}T{at}") for at in ("00:00", "23:59"))
            is_plain = last - first == DAY - 1 and Repeated not in (type(first), type(last))
            local = first if is_plain else np.nan
        return local, in_utc

    def _read_clock(self, clock: str) -> tuple[float, bool]:
        """Its minutes after midnight, and whether it has an offset."""
        with suppress(ValueError):
            minute = self._in_utc.minute(_ANY_DAY + clock)
            has_offset = minute == self._elsewhere.minute(_ANY_DAY + clock)
            if has_offset or minute - self._in_utc.minute(_ANY_DAY) < DAY:
                return minute - self._in_utc.minute(_ANY_DAY), has_offset
        return np.nan, False


class NumberReader:
    def __init__(self, separator: str) -> None:
        self._separator = separator
        self._plain = rf"^-?[0-9]{{1,15}}([.{',' * (separator != ',')}][0-9]+)?$"
        self._examples: dict[str, str] = {}
        """For each decimal mark, the first number that had it."""

    def read(self, cells: pa.Array) -> Column:
        """Raises Unreadable if the file's marks are ambiguous."""
        plain = compute.if_else(compute.match_substring_regex(cells, self._plain), cells, None)
        for mark in {".", ","} - self._examples.keys() - {self._separator}:
            for example in plain.filter(compute.match_substring(plain, mark))[:1].to_pylist():
                self._examples[mark] = example
        if "," in self._examples:
            plain = compute.replace_substring(plain, ",", ".")
        if len(self._examples) > 1:
            first, second = map(quoted, self._examples.values())
            raise Unreadable(
                f"it has both {first} and {second}, so one mark may separate thousands. "
                "Save the values as plain numbers"
            )
        values = plain.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        return _read_the_rest(cells, values, self._read_one)

    def _read_one(self, cell: str) -> float | None:
        try:
            return cell_number(cell, separator=self._separator, whole=False)
        except AmbiguousNumber as error:
            raise Unreadable(str(error)) from None


def is_aside(time_cell: str) -> bool:
    """Whether this cell, in the column of times, starts a total."""
    return bool(re.match(r"(?i)\s*(total|somme)", time_cell))
