"""What bounds a source: its provider's limits, and its own settings."""

from dataclasses import dataclass
from datetime import timedelta

from collector.model.time import HOUR

SOAP_REACH = 36 * HOUR
"""Minutes after which Speed Metering forgets."""

MARGIN = 5
"""Minutes short of that at which we stop asking, since it is RTE's clock that counts."""

GUIDE_DELAY = 35
"""Minutes within which the guides have every step published, with five to spare."""


@dataclass(frozen=True)
class Limits:
    """The most that one call may ask for."""

    points: int
    span: int
    """Minutes."""
    volume: int
    """Points times minutes."""
    reach: int | None
    """Minutes after which the provider forgets, if it does."""
    names_culprits: bool
    """Whether a refusal says which points are outside the mandate."""


SOAP = Limits(points=100, span=30, volume=100 * 30, reach=SOAP_REACH, names_culprits=False)


def rest_limits(step: int) -> Limits:
    # The guide allows 25, 48 and 72 hours, but its example of a refusal is 24 hours long.
    span = {1: 23, 5: 47, 10: 71}[step] * HOUR
    # 30,000 values of four products stay under 7 MB, however the JSON is indented,
    # and 100 codes fit a URL of 2,048 characters.
    return Limits(points=100, span=span, volume=30_000 // 4 * step, reach=None, names_culprits=True)


@dataclass(frozen=True)
class Policy:
    limits: Limits
    points: tuple[str, ...] = ()
    """Empty for the whole perimeter, and for a repairing source."""
    step: int = 1
    history: int = SOAP_REACH
    publication_delay: int = GUIDE_DELAY
    """The first guess at a point's delay."""
    interval: timedelta = timedelta(seconds=61)
    recheck: tuple[timedelta, ...] = ()
    repairs: bool = False
    """Whether this source fills what another cannot."""
    has_repairer: bool = False

    @property
    def follows_perimeter(self) -> bool:
        return not (self.points or self.repairs)
