"""Values in any order, kept in a temporary file and read back a curve at a time."""

import os
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from collector.model.errors import CollectorError, Unreadable
from collector.model.time import DAY, HOUR, Minute

RECORD = np.dtype(
    [
        ("start", "i4"),
        ("thousandths", "i8"),
        ("quality", "u1"),
        ("is_repeated", "?"),
        ("line", "u4"),
    ]
)

_SPAN = 64 * DAY
_NOON = 12 * HOUR
"""Pieces are cut at noon, away from the hour that October repeats."""
_MOST_IN_A_PIECE = 8 * _SPAN


class Piece(NamedTuple):
    """Up to two months of one series."""

    series: int
    records: NDArray[Any]
    """In the order of the file."""


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._runs: list[NDArray[np.int64]] = []
        """For each addition, a row of key, first record and count for each piece that it holds."""
        self.count = 0

    def close(self) -> None:
        self._file.close()

    def add(self, series: NDArray[np.int64], records: NDArray[Any]) -> None:
        keys = series << 16 | (records["start"] + _NOON) // _SPAN
        order = np.argsort(keys, kind="stable")
        found, firsts, counts = np.unique(keys[order], return_index=True, return_counts=True)
        try:
            records[order].tofile(self._file)
        except OSError as error:
            raise CollectorError(
                f"{tempfile.gettempdir()} cannot hold the values while they are sorted ({error}). "
                f"Set TMPDIR to a folder with room for {RECORD.itemsize} bytes a value."
            ) from None
        self._runs.append(np.column_stack([found, firsts + self.count, counts]))
        self.count += len(records)

    def pieces(self, ending_after: Minute = 0) -> Iterator[Piece]:
        """By series, then by time."""
        runs = np.concatenate([np.empty((0, 3), np.int64), *self._runs])
        runs = runs[(runs[:, 0] & 0xFFFF) >= (ending_after + _NOON) // _SPAN]
        runs = runs[np.argsort(runs[:, 0], kind="stable")]
        keys, firsts = np.unique(runs[:, 0], return_index=True)
        for key, own in zip(keys.tolist(), np.split(runs, firsts[1:]), strict=False):
            if own[:, 2].sum() > _MOST_IN_A_PIECE:
                raise Unreadable(MIXED_CURVES)
            size, file = RECORD.itemsize, self._file.fileno()
            parts = (os.pread(file, count * size, first * size) for _, first, count in own.tolist())
            yield Piece(key >> 16, np.frombuffer(bytearray().join(parts), RECORD))


MIXED_CURVES = (
    "it has several values for most times of one point, so it holds several curves. "
    "Name the column that tells them apart with --point-column, or import each on its own"
)
