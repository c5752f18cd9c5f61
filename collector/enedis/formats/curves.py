"""From the rows of a load curve, in any format, to the values of a batch."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import repeat
from typing import TypeAlias

from collector.enedis.formats.october import Repeated, place_second_pass
from collector.enedis.formats.settings import Stamp
from collector.model.batch import Batch, Curve
from collector.model.time import Minute
from collector.model.values import Product

Timing: TypeAlias = Callable[[list[Minute]], Iterable[tuple[int, Stamp]]]
"""From the rows' times, each row's step and the end of it that its time marks."""

_UNKNOWN_PASS = "October's clock change repeats this hour, and the rows' order does not say which"


def every(step: int, stamp: Stamp) -> Timing:
    return lambda times: repeat((step, stamp), len(times))


class Rows:
    """One curve's rows, held back until their order has settled October's repeated hour."""

    def __init__(
        self, point: str, product: Product, divisor: int = 1, *, reworked: bool = False
    ) -> None:
        """`divisor` is how many of the file's unit make one of ours."""
        self.point, self.product, self.divisor = point, product, divisor
        self.reworked = reworked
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
        """A file's raw curves must be loaded before its reworked ones."""
        if not self.times:
            return
        unknown = place_second_pass(self.times)
        curves: dict[int, Curve] = {}
        rows = zip(self.times, timing(self.times), self._values, self._qualities, strict=True)
        for index, (time, (step, stamp), value, quality) in enumerate(rows):
            if step not in curves:
                try:
                    curves[step] = batch.curve(
                        self.point, self.product, step, reworked=self.reworked
                    )
                except ValueError as error:
                    batch.reject(f"{self.point}: {error}")
                    continue
            start = time - step if stamp == "end" else time
            if index in unknown:
                curves[step].reject(start, _UNKNOWN_PASS)
            else:
                curves[step].add(start, value, quality)
