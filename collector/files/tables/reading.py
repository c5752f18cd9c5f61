"""From a table's cells to its curves. Each check here is one of `Batch`, made on whole columns."""

from collections.abc import Callable, Iterator
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from collector.files.tables.blocks import Block, TableFile
from collector.files.tables.cells import (
    Column,
    NumberReader,
    TimeReader,
    distinct,
    is_aside,
    read_each,
)
from collector.files.tables.plans import Plan, ValueColumn
from collector.files.tables.spool import MIXED_CURVES, RECORD, Piece, Spool
from collector.model import limits
from collector.model.batch import Batch
from collector.model.errors import Unreadable, one_line
from collector.model.time import FOREVER, Minute, Window
from collector.model.values import MISSING, Series, rank
from collector.parsing.october import UNKNOWN_PASS, Repeated, place_second_pass
from collector.parsing.times import is_day_first
from collector.store.values.bulk import Steps

_NAMED = 10
_JOINT = "\x1f"


class TableReading:
    """Call `read`, then go through `curves`. Both raise Unreadable."""

    def __init__(self, file: TableFile, plan: Plan, now: datetime) -> None:
        self._file, self.plan, self.spool = file, plan, Spool()
        self.batch = Batch(now)
        """It only counts what is rejected or overruled."""
        self.series: list[Series] = []
        self.window = Window(FOREVER, 0)
        self.last_value: tuple[Series, Minute, float, int] | None = None
        """With its line, a number that ends the file with no line break after it."""
        self.left_out: tuple[Series, int] | None = None
        """A series and a line whose value `curves` passes over."""
        self._numbers_of: dict[Series, int] = {}
        self._qualities: list[str | None] = [None, MISSING[1]]
        self._times = TimeReader(cache(self._is_day_first), plan.zone)
        self._numbers = NumberReader(file.separator)

    def read(self, progress: Callable[[float], None]) -> None:
        for block in self._file.blocks(self.plan.places):
            cells = self._time_cells(block)
            times = self._times.read(cells)
            asides = np.zeros(len(cells), bool)
            if times.reasons:
                asides = read_each(cells, is_aside).values == 1
            parts = [self._read_column(block, times, asides, each) for each in self.plan.values]
            self.spool.add(*map(np.concatenate, zip(*parts, strict=True)))
            if self.spool.count > limits.TABLE_VALUES:
                raise Unreadable(f"it holds more than {limits.TABLE_VALUES:,} values: split it")
            progress(block.done)
        if not self.spool.count:
            why = f"every value is bad, first {self.batch.reasons[0]}" if self.batch.reasons else ""
            raise Unreadable(why or "it holds no value")

    def curves(self, ending_after: Minute | None = None) -> Iterator[tuple[Series, Steps]]:
        """Two months of a series at a time. A second pass names its start, and counts nothing."""
        batch = self.batch if ending_after is None else Batch(self.batch.now)
        for piece in self.spool.pieces(ending_after or 0):
            records = self._without_twins(self._placed(piece, batch), batch)
            thousandths = records["thousandths"].tolist()
            for place in np.flatnonzero(records["quality"] == 1).tolist():
                thousandths[place] = None
            qualities = np.array(self._qualities, object)[records["quality"]].tolist()
            if thousandths:
                steps = Steps(records["start"].tolist(), thousandths, qualities)
                yield self.series[piece.series], steps

    def _time_cells(self, block: Block) -> pa.Array:
        first, *rest = (compute.utf8_trim_whitespace(block.columns[at]) for at in self.plan.times)
        if not rest:
            return first
        # A workbook gives a date as a midnight.
        date = compute.replace_substring(first, " 00:00:00", "")
        return compute.binary_join_element_wise(date, rest[0], " ")

    def _read_column(
        self, block: Block, times: Column, asides: NDArray[np.bool_], column: ValueColumn
    ) -> tuple[NDArray[np.int64], NDArray[Any]]:
        numbers = self._numbers.read(block.columns[column.place])
        targets, factors, steps = self._targets(block, column)
        is_blank = np.isnan(numbers.values) & (numbers.flaws < 0)
        # A row with neither a time nor a number is blank, a note, or the header again.
        keep = ~asides & (
            (times.flaws < 0) | ~np.isnan(numbers.values) | self._has_digits(block, times)
        )
        keep &= ~is_blank | (targets.flaws < 0) & self.plan.blank_is_missing
        for read in (targets, times, numbers):
            self._reject(block, keep, read.flaws >= 0, lambda row, c=read: c.reasons[c.flaws[row]])
        minutes = np.nan_to_num(times.values).astype(np.int64)
        starts = minutes - steps * (self.plan.stamp == "end")
        values = np.nan_to_num(numbers.values * factors, posinf=np.inf, neginf=-np.inf)
        earliest, latest = self.batch.plausible
        for is_wrong, why in [
            (
                (starts < earliest) | (starts >= latest),
                "its time is too far in the past or the future",
            ),
            (starts % steps != 0, "its time is not on a multiple of the step"),
            (np.abs(values) > limits.MAGNITUDE, "its value is not a number within ±10⁹"),
        ]:
            self._reject(block, keep, is_wrong, lambda _, why=why: why)
        records = np.empty(np.count_nonzero(keep), RECORD)
        records["start"], records["line"] = starts[keep], block.lines[keep]
        records["quality"] = np.where(is_blank, 1, self._quality_numbers(block, column))[keep]
        records["thousandths"] = np.rint(values[keep] * 1000) * (records["quality"] != 1)
        records["is_repeated"] = (times.values != minutes)[keep]
        series = targets.values[keep].astype(np.int64)
        if len(records):
            ends = (starts + steps)[keep].max(), self.window.end
            self.window = Window(min(int(starts[keep].min()), self.window.start), int(max(ends)))
        if block.open_cell == column.place and keep[-1] and not is_blank[-1]:
            start, thousandths, *_, line = records[-1].item()
            self.last_value = self.series[series[-1]], start, thousandths / 1000, line
        return series, records

    def _has_digits(self, block: Block, times: Column) -> NDArray[np.bool_]:
        """Whether each row's time, if it is wrong, was at least meant as one."""
        if not times.reasons:
            return np.zeros(len(block.lines), bool)
        found = compute.match_substring_regex(block.columns[self.plan.times[0]], r"^\s*[0-9]")
        return np.asarray(found.to_numpy(zero_copy_only=False))

    def _targets(
        self, block: Block, column: ValueColumn
    ) -> tuple[Column, NDArray[np.float64], NDArray[np.int64]]:
        """For each row: the number of its series, what its value is multiplied by, and its step."""
        texts, places = [""], np.zeros(len(block.lines), np.int32)
        if column.keys:
            keys = (block.columns[at] for at in column.keys)
            texts, places = distinct(compute.binary_join_element_wise(*keys, _JOINT))
        found, flaws, reasons = (
            np.ones((len(texts), 3)),
            np.full(len(texts), -1, np.int32),
            list[str](),
        )
        for place, text in enumerate(texts):
            try:
                cells = text.split(_JOINT, len(column.keys) - 1) if column.keys else []
                series, factor = column.target(*cells)
                found[place] = self._number(series), factor, series.resolution
            except ValueError as error:
                flaws[place] = len(reasons)
                reasons.append(str(error))
        numbers, factors, steps = (each[places] for each in found.T)
        return Column(numbers, flaws[places], reasons), factors, steps.astype(np.int64)

    def _number(self, series: Series) -> int:
        if series not in self._numbers_of:
            if len(self.series) == limits.SERIES:
                raise Unreadable(f"it holds more than {limits.SERIES:,} series")
            self._numbers_of[series] = len(self.series)
            self.series.append(series)
        return self._numbers_of[series]

    def _quality_numbers(self, block: Block, column: ValueColumn) -> NDArray[np.int64] | int:
        if column.quality is None:
            return 0
        texts, places = distinct(block.columns[column.quality])
        codes = [one_line(text, 16) or None for text in texts]
        self._qualities += [code for code in dict.fromkeys(codes) if code not in self._qualities]
        if len(self._qualities) > 256:
            raise Unreadable("its column of qualities holds more than 256 different codes")
        return np.asarray(np.array([*map(self._qualities.index, codes)])[places])

    def _reject(
        self,
        block: Block,
        keep: NDArray[np.bool_],
        is_wrong: NDArray[np.bool_],
        why: Callable[..., str],
    ) -> None:
        rows = np.flatnonzero(keep & is_wrong)
        keep[rows] = False
        # The first row that has each flaw names it, so that one flaw does not crowd out the others.
        named: dict[str, int] = {}
        for row in rows[: 100 * _NAMED].tolist():
            named.setdefault(why(row), row)
        known = {reason.partition(": ")[2] for reason in self.batch.reasons}
        new = [text for text in named if text not in known]
        for text in new[:_NAMED]:
            self.batch.reject(f"line {block.lines[named[text]]}: {text}")
        self.batch.rejected += len(rows) - len(new[:_NAMED])

    def _placed(self, piece: Piece, batch: Batch) -> NDArray[Any]:
        """With October's second pass an hour on."""
        records, series = piece.records, self.series[piece.series]
        if self.left_out and self.left_out[0] == series:
            records = records[records["line"] != self.left_out[1]]
        if not records["is_repeated"].any():
            return records
        shift = series.resolution * (self.plan.stamp == "end")
        times = (records["start"] + shift).tolist()
        for place in np.flatnonzero(records["is_repeated"]).tolist():
            times[place] = Repeated(times[place])
        unknown = sorted(place_second_pass(times))
        for place in unknown:
            batch.reject(f"line {records['line'][place]}: {UNKNOWN_PASS}")
        records["start"] = np.array(times) - shift
        return np.delete(records, unknown)

    def _without_twins(self, records: NDArray[Any], batch: Batch) -> NDArray[Any]:
        """In order. Of two values for one step, the better one is kept, or else the later one."""
        if (np.diff(records["start"]) > 0).all():
            return records
        ranks = np.array([*map(rank, self._qualities)])[records["quality"]]
        records = records[np.lexsort((ranks, records["start"]))]
        is_last = np.append(np.diff(records["start"]) > 0, True)
        kept = records[is_last]
        winners = kept[np.searchsorted(kept["start"], records["start"])]
        lost = records[records[["thousandths", "quality"]] != winners[["thousandths", "quality"]]]
        if 2 * len(np.unique(lost["start"][lost["quality"] != 1])) > len(kept) > 2:
            raise Unreadable(MIXED_CURVES)
        batch.overruled += len(lost)
        return np.asarray(kept)

    def _is_day_first(self) -> bool:
        dates = set()
        for block in self._file.blocks(self.plan.times[:1]):
            cells = compute.utf8_trim_whitespace(block.columns[self.plan.times[0]])
            dates.update(distinct(compute.utf8_slice_codeunits(cells, 0, 11))[0])
            if len(dates) > limits.VALUES:
                break
        if (found := is_day_first(dates, is_likely=self._file.separator != ",")) is None:
            raise Unreadable("its dates could be day first or month first. Save them as YYYY-MM-DD")
        return found
