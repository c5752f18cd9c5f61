"""From the rows of a load curve, in any format, to the values of a batch."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import repeat
from typing import TypeAlias

from collector.enedis.formats.settings import Stamp
from collector.model.batch import Batch, Curve, LastValue
from collector.model.errors import Unreadable
from collector.model.time import Minute
from collector.model.values import Product, Stage
from collector.parsing.october import UNKNOWN_PASS, Repeated, place_second_pass

Timing: TypeAlias = Callable[[list[Minute]], Iterable[tuple[int, Stamp]]]
"""From the rows' times, each row's step and the end of it that its time marks."""


def every(step: int, stamp: Stamp) -> Timing:
    return lambda times: repeat((step, stamp), len(times))


class Rows:
    """One curve's rows, held back until their order has settled October's repeated hour."""

    def __init__(
        self, point: str, product: Product, divisor: int = 1, stage: Stage | None = None
    ) -> None:
        """`divisor` is how many of the file's unit make one of ours."""
        self.point, self.product, self.divisor = point, product, divisor
        self.stage = stage
        self.period_end: Minute | None = None
        """Where the file says that the curve ends."""
        self.open_line: int | None = None
        """The line of the last row, if its value ends the file with no line break after it."""
        self.times: list[Minute] = []
        self._values: list[float | None] = []
        self._qualities: list[str | None] = []

    def add(self, time: Minute, value: float | None, quality: str | None = None) -> None:
        self.times.append(time)
        self._values.append(value and value / self.divisor)
        self._qualities.append(quality)

    def mixes_curves(self) -> bool:
        """Whether most times have two different values, which no few corrections explain."""
        values = defaultdict(set)
        for time, value in zip(self.times, self._values, strict=True):
            if value is not None and not isinstance(time, Repeated):
                values[time].add(value)
        return 2 * sum(len(found) > 1 for found in values.values()) > len(values) > 2

    def load(self, batch: Batch, timing: Timing) -> None:
        if not self.times:
            return
        unknown = place_second_pass(self.times)
        curves: dict[int, Curve] = {}
        rows = zip(self.times, timing(self.times), self._values, self._qualities, strict=True)
        for index, (time, (step, stamp), value, quality) in enumerate(rows):
            if step not in curves:
                try:
                    curves[step] = batch.curve(self.point, self.product, step, self.stage)
                except ValueError as error:
                    batch.reject(f"{self.point}: {error}")
                    continue
            start = time - step if stamp == "end" else time
            if index in unknown:
                curves[step].reject(start, UNKNOWN_PASS)
            else:
                curves[step].add(start, value, quality)
                if self.open_line and index == len(self.times) - 1:
                    stops_early = start + step < (self.period_end or 0)
                    where = (curves[step].series, start)
                    batch.last_value = LastValue(where, self.open_line, stops_early)

    def require_one_curve(self) -> None:
        if self.mixes_curves():
            raise Unreadable(
                f"it has two values for most times of {self.point}, as when two exports are "
                "joined: import each on its own"
            )
