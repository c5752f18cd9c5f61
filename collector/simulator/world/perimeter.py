"""All the meters: what a test scripts, and the oracle that it compares a database with."""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from math import inf
from random import Random
from typing import NamedTuple

from collector.simulator.times import MINUTE, minute_of, moment_of, steps_between
from collector.simulator.world.curves import SHAPES, Curve
from collector.simulator.world.delays import Delays
from collector.simulator.world.eic import point_codes
from collector.simulator.world.meter import (
    COLLECTED_EVERY,
    MISSING,
    Correction,
    Meter,
    Outage,
    Publication,
    Reading,
)


class Row(NamedTuple):
    """One version of one value. An A02 has no value, whatever number the APIs send with it."""

    point: str
    product: str
    resolution: timedelta
    ts: datetime
    value: float | None
    quality: str
    published_at: datetime


class World:
    def __init__(
        self,
        clock: Callable[[], datetime],
        seed: int,
        points: int,
        publication: Publication,
        active_only_share: float = 0.0,
    ) -> None:
        self.meters: dict[str, Meter] = {}
        self.delays = Delays()
        self._clock = clock
        self._publication = publication
        self._random = Random(seed)
        self._codes = point_codes()
        for index in range(points):
            # Spread evenly rather than drawn, so that the count is the same for every seed.
            self.add_point(
                reactive=int((index + 1) * active_only_share) == int(index * active_only_share)
            )

    @property
    def points(self) -> list[str]:
        return list(self.meters)

    def add_point(self, *, reactive: bool = True, mandate_start: datetime | None = None) -> str:
        index = len(self.meters)
        curve = Curve(
            kind=list(SHAPES)[index % len(SHAPES)],
            peak=self._random.uniform(4_000, 90_000),
            decimals=index % 3 == 2,
            key=self._random.getrandbits(48),
        )
        low, high = (bound.total_seconds() for bound in self._publication.delay)
        longest_lag = max(low, high - (COLLECTED_EVERY - 1) * 60)
        lag = round(self._random.uniform(low, longest_lag))
        code = next(self._codes)
        self.meters[code] = Meter(
            code, curve, self._publication, lag, self.delays, reactive, mandate_start
        )
        return code

    def set_mandate(
        self, point: str, start: datetime | None = None, end: datetime | None = None
    ) -> None:
        meter = self.meters[point]
        meter.mandate_start, meter.mandate_end = start, end

    def publish_late(
        self, by: timedelta, since: datetime | None = None, point: str | None = None
    ) -> None:
        """Publish so much later than `Publication.delay` says: every meter, or one.

        This holds from `since`, or else from the beginning of time, until the next change.
        A meter is as late as the longer of its own delay and the provider's.
        """
        delays = self.meters[point].own_delays if point else self.delays
        delays.change(since.timestamp() if since else -inf, by.total_seconds())

    def kill_meter(
        self,
        point: str,
        start: datetime,
        end: datetime,
        *,
        absent: bool = False,
        recovers: bool = False,
    ) -> None:
        self.meters[point].outages.append(Outage(start, end, absent, recovers))

    def hold_back(
        self, point: str, start: datetime, end: datetime, quality: str = MISSING
    ) -> Correction:
        """Publish these steps as A02 or A05 until the result's `release()` is called."""
        correction = Correction(start, end, quality, self._clock)
        self.meters[point].corrections.append(correction)
        return correction

    def versions(
        self, point: str, product: str, ts: datetime, resolution: timedelta = MINUTE
    ) -> list[Row]:
        """Every version of one value, past and future, oldest first."""
        meter, start, size = self.meters[point], minute_of(ts), resolution // MINUTE
        readings = (meter.reading(start, size, version) for version in meter.versions(start, size))
        return [row for row in _rows(meter, readings, resolution) if row.product == product]

    def version(
        self,
        point: str,
        product: str,
        ts: datetime,
        resolution: timedelta = MINUTE,
        at: datetime | None = None,
    ) -> Row | None:
        """One value as it is published at `at`, which is now by default."""
        rows = self.rows(ts, ts + resolution, [point], resolution, at)
        return next((row for row in rows if row.product == product), None)

    def rows(
        self,
        start: datetime,
        end: datetime,
        points: Iterable[str] | None = None,
        resolution: timedelta = MINUTE,
        at: datetime | None = None,
    ) -> Iterator[Row]:
        """All that is published at `at` for the steps within [start, end), mandates aside."""
        steps = steps_between(start, end, resolution)
        instant = (at or self._clock()).timestamp()
        meters = [self.meters[point] for point in (self.points if points is None else points)]
        return (
            row
            for meter in meters
            for row in _rows(meter, meter.readings(steps, instant), resolution)
        )


def _rows(meter: Meter, readings: Iterable[Reading], resolution: timedelta) -> Iterator[Row]:
    for start, published, quality, powers in readings:
        ts, published_at = moment_of(start), datetime.fromtimestamp(published, UTC)
        for product, power in zip(meter.products, powers, strict=False):
            value = None if quality == MISSING else float(power)
            yield Row(meter.code, product, resolution, ts, value, quality, published_at)
