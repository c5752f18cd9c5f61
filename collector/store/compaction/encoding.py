"""Turn six hours of one series into a pack. collector/schema/packs.py describes its columns."""

import hashlib
import math
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

from collector.model.time import HOUR, Minute
from collector.model.values import MISSING, SETTLING
from collector.store.values.rows import PACK_SPAN

_COUNT_WIDTH = 9
"""The bits of a count of up to 360 values, and so those that their sum adds to a value's."""


class Versions(NamedTuple):
    """The current versions within one pack's span, as parallel lists in any order."""

    minutes: list[Minute]
    thousandths: list[int | None]
    qualities: list[str | None]
    receipts: list[int]


class Legend(NamedTuple):
    start: Minute
    run_starts: str
    receipts: tuple[int, ...]
    qualities: tuple[str | None, ...]

    @property
    def digest(self) -> int:
        return int.from_bytes(hashlib.sha256(repr(self[:]).encode()).digest()[:8], signed=True)


class Pack(NamedTuple):
    start: Minute
    resolution: int
    base: int
    scale: int
    width: int
    counted: int
    valued: int
    held: int
    marks: int
    bits: str
    legend: Legend


def encode(start: Minute, resolution: int, versions: Versions) -> Pack:
    found = set(versions.qualities)
    qualities = sorted(found, key=lambda q: (q not in SETTLING, q == MISSING[1], q or ""))
    mark_of = {quality: mark for mark, quality in enumerate(qualities)}
    steps, held, counted = PACK_SPAN // resolution, len(qualities), len(found & SETTLING)
    marks = held + (len(versions.minutes) < steps)

    values = {value for value in versions.thousandths if value is not None}
    base = min(values, default=0)
    scale = math.gcd(*(value - base for value in values)) or 1

    # A step that has no version keeps the last mark.
    fields, receipts = [held] * steps, [0] * steps
    for minute, value, quality, receipt in zip(*versions, strict=True):
        step = (minute - start) // resolution
        number = 0 if value is None else (value - base) // scale
        fields[step], receipts[step] = number * marks + mark_of[quality], receipt
    width = max(fields).bit_length()

    hours = [
        fields[step : step + HOUR // resolution] for step in range(0, steps, HOUR // resolution)
    ]
    if not marks == counted == 1:
        hours = [[field // marks for field in hour if field % marks < counted] for hour in hours]
    peaks = [max(hour, default=0) for hour in hours]
    bits = [
        _binary(accumulate(map(len, hours)), _COUNT_WIDTH),
        _binary(accumulate(map(sum, hours)), width + _COUNT_WIDTH),
        _binary([*peaks, max(peaks), *fields], width),
    ]
    valued = held - (MISSING[1] in found)
    legend = _legend(start, receipts, qualities)
    return Pack(
        start,
        resolution,
        base,
        scale,
        width,
        counted,
        valued,
        held,
        marks,
        _hexadecimal("".join(bits)),
        legend,
    )


def _legend(start: Minute, receipts: list[int], qualities: list[str | None]) -> Legend:
    """`receipts` has one for each step, or 0 where there is no version."""
    runs: list[int] = []
    run_starts, last = ["0"] * len(receipts), 0
    for step, receipt in enumerate(receipts):
        if receipt != last and receipt:
            run_starts[step], last = "1", receipt
            runs.append(receipt)
    return Legend(start, "".join(run_starts), tuple(runs), tuple(qualities))


def _binary(numbers: Iterable[int], width: int) -> str:
    # A leading 1 keeps the zeros, and goes with the "0b".
    top = 1 << width
    return "".join([bin(top | number)[3:] for number in numbers])


def _hexadecimal(binary: str) -> str:
    """As PostgreSQL reads a string of bits, padded to whole bytes."""
    padded = binary + "0" * (-len(binary) % 8)
    return "x" + int(padded, 2).to_bytes(len(padded) // 8).hex()
