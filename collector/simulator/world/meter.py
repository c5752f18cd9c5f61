"""One meter, and the successive versions in which each of its steps is published."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache

from collector.simulator.times import minute_of, round_up
from collector.simulator.world.curves import PRODUCTS, Curve, Powers, chance
from collector.simulator.world.delays import Delays

MISSING, VALID, INCOMPLETE = "A02", "A04", "A05"
COLLECTED_EVERY = 5

# Large, so that a reader that takes it for a measurement is caught.
_FILLER: Powers = (999_999, 999_999, 999_999, 999_999)
_SHORTFALL = 0.8
_BEFORE_REVISION = 1.05
# Live reads overlap, so most steps are asked for several times in a row.
_powers = lru_cache(maxsize=2048)(Curve.powers)

Version = tuple[float, str, float]
"""When it is published, its quality, and its ratio to the true value."""

Reading = tuple[int, float, str, Powers]
"""A step's start, and the publication time, quality and powers of one of its versions."""


@dataclass(frozen=True, slots=True)
class Publication:
    """How promptly and how well values are published. A pair is a range, lowest first."""

    delay: tuple[timedelta, timedelta] = (timedelta(minutes=5), timedelta(minutes=30))
    """From the end of a step to its first version, the wait for the next collection included."""
    late_share: float = 0.0
    """The share of steps that come as A02 or A05 first."""
    corrected_after: tuple[timedelta, timedelta] = (timedelta(minutes=10), timedelta(hours=3))
    revised_share: float = 0.0
    """The share of steps whose A04 value changes later, with nothing to show it."""
    revised_after: tuple[timedelta, timedelta] = (timedelta(hours=2), timedelta(hours=10))


@dataclass(frozen=True, slots=True)
class Outage:
    """A dead meter. Its steps are A02, or `absent`; if it `recovers`, they come on its return."""

    start: datetime
    end: datetime
    absent: bool = False
    recovers: bool = False


@dataclass(slots=True)
class Correction:
    """Steps that are published with `quality` until they are released as A04."""

    start: datetime
    end: datetime
    quality: str
    clock: Callable[[], datetime]
    released_at: datetime | None = None

    def release(self) -> None:
        self.released_at = self.released_at or self.clock()


@dataclass(slots=True)
class Meter:
    code: str
    curve: Curve
    publication: Publication
    lag: float
    """Seconds from a collection to its publication."""
    provider_delays: Delays
    reactive: bool = True
    mandate_start: datetime | None = None
    mandate_end: datetime | None = None
    outages: list[Outage] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)
    own_delays: Delays = field(default_factory=Delays)
    sends_every: int = 1
    """Minutes. An hourly meter holds its steps back until the hour is over."""

    @property
    def products(self) -> tuple[str, ...]:
        return PRODUCTS if self.reactive else PRODUCTS[:2]

    def mandated_at(self, moment: datetime) -> bool:
        return (self.mandate_start is None or self.mandate_start <= moment) and (
            self.mandate_end is None or moment < self.mandate_end
        )

    def mandated_over(self, start: datetime, end: datetime) -> bool:
        return self.mandated_at(start) and (self.mandate_end is None or end <= self.mandate_end)

    def readings(
        self, steps: range, at: float, *, relapse: bool = False, placeholders: bool = False
    ) -> Iterator[Reading]:
        """The newest version of each step that has one at the instant `at`.

        In a `relapse`, a step's corrections are forgotten if it first came as A02 or A05.
        With `placeholders`, a step that has no version yet is an A02.
        """
        size = steps.step
        for start in steps:
            versions = self.versions(start, size)
            if relapse and versions and versions[0][1] != VALID:
                versions = versions[:1]
            for version in reversed(versions):
                if version[0] <= at:
                    yield self.reading(start, size, version)
                    break
            else:
                if placeholders:
                    yield start, min(at, (start + size) * 60), MISSING, _FILLER

    def reading(self, start: int, size: int, version: Version) -> Reading:
        published, quality, scale = version
        powers = _FILLER if quality == MISSING else _powers(self.curve, start, size, scale)
        return start, published, quality, powers

    def versions(self, start: int, size: int) -> list[Version]:
        """Every version that a step has had or will have, oldest first."""
        end = start + size
        first = self.published(end)
        for outage in self.outages:
            if minute_of(outage.start) < end and start < minute_of(outage.end):
                versions = [] if outage.absent else [(first, MISSING, 0.0)]
                if outage.recovers:
                    back = self.published(max(end, minute_of(outage.end)))
                    versions.append((back, VALID, 1.0))
                return versions
        for correction in self.corrections:
            if minute_of(correction.start) < end and start < minute_of(correction.end):
                versions = [(first, correction.quality, _SHORTFALL)]
                if correction.released_at:
                    versions.append((max(first, correction.released_at.timestamp()), VALID, 1.0))
                return versions
        return self._drawn_versions(start, first)

    def _drawn_versions(self, start: int, first: float) -> list[Version]:
        rules, key = self.publication, self.curve.key
        if rules.late_share or rules.revised_share:
            draw = chance(key, -start)
            if draw < rules.late_share:
                quality = MISSING if draw < rules.late_share / 2 else INCOMPLETE
                wait = _between(rules.corrected_after, chance(~key, start))
                return [(first, quality, _SHORTFALL), (first + wait, VALID, 1.0)]
            if draw < rules.late_share + rules.revised_share:
                wait = _between(rules.revised_after, chance(~key, start))
                return [(first, VALID, _BEFORE_REVISION), (first + wait, VALID, 1.0)]
        return [(first, VALID, 1.0)]

    def published(self, end: int) -> float:
        """When the step that ends at this minute is first published, if the meter is alive."""
        end = round_up(end, self.sends_every)
        latest = end * 60 + self.publication.delay[1].total_seconds()
        usually = min(round_up(end, COLLECTED_EVERY) * 60 + self.lag, latest)
        return max(self.provider_delays.published(usually), self.own_delays.published(usually))


def _between(bounds: tuple[timedelta, timedelta], draw: float) -> int:
    low, high = bounds
    return round((low + (high - low) * draw).total_seconds())
