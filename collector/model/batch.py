"""What one reply or file says. Every value passes through here, so the checks are here too."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from collector.model import limits
from collector.model.errors import Unreadable, one_line, quoted
from collector.model.indexes import Index, TariffParameter
from collector.model.spans import Spans
from collector.model.time import DAY, FOREVER, HOUR, Minute, Window, floor, to_minute, to_text
from collector.model.values import (
    MISSING,
    SETTLING,
    Product,
    Reading,
    Series,
    Stage,
    point_code,
    rank,
)

_REASONS_KEPT = 10
_LONGEST_CODE = 64
_LONGEST_NAME = 250
_LONGEST_TEXT = 2000


class LastValue(NamedTuple):
    """A value that ends a file with no line break after it, and so may have been cut short."""

    where: "tuple[Series, Minute] | Index"
    line: int
    stops_early: bool
    """Whether the file stops short of the period that it states."""


@dataclass
class Batch:
    """Values by series and step, and a count of those that were rejected."""

    now: datetime
    """When the values reached us."""
    asked: Window | None = None
    """The window of the call, if they answer one."""
    stated_at: datetime | None = None
    """When a file says that it was made."""
    curves: dict[Series, "Curve"] = field(default_factory=dict)
    indexes: list[Index] = field(default_factory=list)
    tariff_parameters: list[TariffParameter] = field(default_factory=list)
    blank_readings: int = 0
    """Indexes and tariff parameters that came with no value, and so are not stored."""
    rejected: int = 0
    reasons: list[str] = field(default_factory=list)
    """Why the first few values were rejected."""
    overruled: int = 0
    """Values that lost to a different one for the same step, within this reply or file."""
    room: int = limits.VALUES
    stage: Stage = Stage.RAW
    """That of the curves whose file does not state one."""
    last_value: "LastValue | None" = None

    def curve(
        self, point: str, product: Product, resolution: int, stage: Stage | None = None
    ) -> "Curve":
        """The curve to add a series' values to. A ValueError says why there can be none."""
        series = Series(point_code(point), product, resolution, stage or self.stage)
        if series not in self.curves:
            if not (0 < len(series.point) <= _LONGEST_CODE and series.point.isprintable()):
                raise ValueError(f"{quoted(point)} is not a point's code")
            if resolution <= 0 or HOUR % resolution:
                raise ValueError(f"a step of {resolution} minutes does not divide an hour")
            if len(self.curves) >= limits.SERIES:
                raise Unreadable(f"it holds more than {limits.SERIES:,} series")
            self.curves[series] = Curve(self, series)
        return self.curves[series]

    def add_index(self, index: Index) -> None:
        """A ValueError says why it cannot be kept."""
        if not abs(index.value) <= limits.INDEX_MAGNITUDE:
            raise ValueError(f"{index.value} is not a number within ±10¹²")
        self._admit(index.read_at)
        self.indexes.append(index._replace(value=round(index.value, 3)))

    def add_parameter(self, parameter: TariffParameter) -> None:
        """A ValueError says why it cannot be kept."""
        name, value = parameter.name, " ".join(parameter.value.split())
        if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
            raise ValueError(f"{quoted(name)} is not the name of a parameter")
        if len(value) > _LONGEST_TEXT or not value.isprintable():
            raise ValueError(f"{quoted(name)} is not text of {_LONGEST_TEXT:,} characters at most")
        self._admit(parameter.read_at)
        self.tariff_parameters.append(parameter._replace(value=value))

    def _admit(self, read_at: datetime) -> None:
        self.room -= 1
        if self.room < 0:
            raise Unreadable(f"it holds more than {limits.VALUES:,} values")
        if not self.plausible.start <= to_minute(read_at) < self.plausible.end:
            raise ValueError(f"{read_at:%Y-%m-%dT%H:%MZ} is too far in the past or the future")

    @property
    def is_empty(self) -> bool:
        return not (len(self) or self.indexes or self.tariff_parameters)

    def clear(self) -> None:
        """Forget what was added, to read the same file another way."""
        self.curves, self.indexes, self.tariff_parameters = {}, [], []
        self.blank_readings, self.rejected, self.reasons, self.overruled = 0, 0, [], 0
        self.last_value = None

    def leave_out(self, last: LastValue, why: str) -> None:
        if isinstance(last.where, Index):
            self.indexes = [index for index in self.indexes if index != last.where]
        elif (curve := self.curves.get(last.where[0])) and last.where[1] in curve.readings:
            curve.remove([last.where[1]])
        self.reject_cut_value(last.line, why)

    def reject_cut_value(self, line: int, why: str) -> None:
        self.reject(
            f"line {line}: the file may be cut inside this last value, as {why}. "
            "Fetch it again, or end it with a line break if it is whole"
        )

    def counts(self) -> dict[str, int]:
        """How many numbers it holds of each product, and how many indexes and parameters."""
        found = Counter({"index": len(self.indexes), "tariff": len(self.tariff_parameters)})
        for curve in self:
            found[curve.series.product] += curve.valued.minutes // curve.series.resolution
        return dict(+found)

    def reject(self, reason: str, count: int = 1) -> None:
        self.rejected += count
        if self.rejected > limits.VALUES:
            raise Unreadable(f"it holds more than {limits.VALUES:,} bad values")
        if len(self.reasons) < _REASONS_KEPT:
            self.reasons.append(one_line(reason))

    @cached_property
    def minute(self) -> Minute:
        return to_minute(self.now)

    @cached_property
    def plausible(self) -> Window:
        """Where a step may start. A reply is held to the neighbourhood of what was asked."""
        latest = self.minute + limits.FUTURE + 1
        if self.asked is None:
            return Window(limits.OLDEST, latest)
        earliest = max(limits.OLDEST, self.asked.start - 2 * DAY)
        return Window(earliest, min(latest, self.asked.end + 2 * DAY))

    def __iter__(self) -> Iterator["Curve"]:
        """The curves that hold something."""
        return (curve for curve in self.curves.values() if curve.readings)

    def __len__(self) -> int:
        return sum(len(curve.readings) for curve in self.curves.values())


class Curve:
    """One series' values within a batch."""

    def __init__(self, batch: Batch, series: Series) -> None:
        self.series = series
        self.readings: dict[Minute, Reading] = {}
        self._batch, self._has_doubts = batch, False
        self._earliest, self._latest = batch.plausible

    def add(self, start: Minute, value: float | None, quality: str | None) -> None:
        """Keep a value, or reject and count it.

        None and A02 both mean missing. Of two values for one step, the better one is kept, or
        else the later one.
        """
        self._batch.room -= 1
        if self._batch.room < 0:
            raise Unreadable(f"it holds more than {limits.VALUES:,} values")
        if not self._earliest <= start < self._latest:
            return self.reject(start, "its time is too far in the past or the future")
        if start % self.series.resolution:
            return self.reject(start, "it does not start on a multiple of its step")
        if value is None or quality == "A02":
            reading, self._has_doubts = MISSING, True
        elif not -limits.MAGNITUDE <= value <= limits.MAGNITUDE:
            return self.reject(start, f"{value} is not a number within ±10⁹")
        else:
            if quality not in SETTLING:
                quality, self._has_doubts = one_line(quality, 16), True
            reading = (round(value * 1000) / 1000, quality)
        known = self.readings.setdefault(start, reading)
        if known is not reading and known != reading:
            self._batch.overruled += 1
            if rank(reading[1]) >= rank(known[1]):
                self.readings[start] = reading
        return None

    def holding(self, readings: dict[Minute, Reading]) -> "Curve":
        """Another curve of this series, with readings that were checked before."""
        other = Curve(self._batch, self.series)
        other.readings, other._has_doubts = readings, True
        return other

    def remove(self, starts: Iterable[Minute]) -> None:
        for start in list(starts):
            del self.readings[start]
        for worked_out in ("held", "valued", "settled"):
            vars(self).pop(worked_out, None)

    def extend(self, start: Minute, values: list[float], quality: str | None) -> None:
        """Add consecutive values of one quality: as `add` would, but all at once if none is odd."""
        step = self.series.resolution
        starts = range(start, start + len(values) * step, step)
        if (
            quality in SETTLING
            and not self.readings
            and len(values) <= self._batch.room
            and self._earliest <= start <= starts.stop - step < self._latest
            and start % step == 0
            # A sum, because unlike a maximum it never passes over a NaN.
            and sum(map(abs, values)) <= limits.MAGNITUDE
        ):
            self._batch.room -= len(values)
            readings = [(round(value * 1000) / 1000, quality) for value in values]
            self.readings = dict(zip(starts, readings, strict=True))
        else:
            for minute, value in zip(starts, values, strict=True):
                self.add(minute, value, quality)

    def reject(self, start: Minute, why: str) -> None:
        """Count one bad value. Its step stays unsettled."""
        if len(self._batch.reasons) < _REASONS_KEPT:
            when = f" at {to_text(start)}" if 0 <= start < FOREVER else ""
            why = f"{self.series.point} {self.series.product}{when}: {why}"
        self._batch.reject(why)

    # These three are for a batch that is complete: each is worked out once.

    @cached_property
    def held(self) -> Spans:
        return Spans.of_steps(self.readings, self.series.resolution)

    @cached_property
    def valued(self) -> Spans:
        """The steps that are not missing."""
        if not self._has_doubts:
            return self.held
        missing = [start for start, reading in self.readings.items() if reading == MISSING]
        return self.held - Spans.of_steps(missing, self.series.resolution)

    @cached_property
    def settled(self) -> Spans:
        """The steps that need no further call. One that has yet to begin is never among them."""
        step = self.series.resolution
        begun = self.held.within(0, floor(self._batch.minute, step) + step)
        if not self._has_doubts:
            return begun
        doubtful = [start for start, (_, code) in self.readings.items() if code not in SETTLING]
        return begun - Spans.of_steps(doubtful, step)
