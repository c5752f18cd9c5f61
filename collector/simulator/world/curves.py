"""Load curves: the mean powers of a site in any minute."""

from collections.abc import Callable
from dataclasses import dataclass
from math import cos, sin, tau

PRODUCTS = ("active_injected", "active_withdrawn", "reactive_injected", "reactive_withdrawn")

Powers = tuple[float, float, float, float]
"""kW and kvar, in the order of `PRODUCTS`."""

_DAY = 1440
_WORD = 2**64 - 1


def chance(key: int, number: int) -> float:
    """A repeatable draw in [0, 1), with no generator to advance."""
    mixed = (key + number) * 0x9E3779B97F4A7C15 & _WORD
    return (((mixed ^ mixed >> 31) * 0xBF58476D1CE4E5B9 & _WORD) >> 11) / 2**53


def _factory(minute: int, drift: float) -> float:
    weekend = (minute // _DAY + 3) % 7 >= 5  # 1 January 1970 was a Thursday.
    shift = 0.0 if weekend else min(1.0, max(0.0, 0.9 - 2.5 * cos(tau * (minute - 30) / _DAY)))
    return -0.3 - 0.55 * shift - 0.06 * drift


def _solar(minute: int, drift: float) -> float:
    sun = max(0.0, -cos(tau * minute / _DAY))
    return sun * (0.75 + 0.2 * drift) - 0.004  # The inverters draw a little at night.


def _wind(minute: int, drift: float) -> float:
    return (0.5 + 0.48 * drift) ** 2 - 0.01


def _steady(minute: int, drift: float) -> float:
    return -0.8 - 0.02 * drift + 0.03 * cos(tau * minute / _DAY)


SHAPES: dict[str, Callable[[int, float], float]] = {
    "factory": _factory,
    "solar": _solar,
    "wind": _wind,
    "steady": _steady,
}
"""Net injection as a share of the peak, from the minute and a slow drift in [-1, 1]."""


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    kind: str
    peak: float
    decimals: bool
    key: int

    def powers(self, start: int, size: int, scale: float = 1.0) -> Powers:
        """A longer step is the mean of its minutes, so that resolutions agree on energy."""
        shape, key = SHAPES[self.kind], self.key
        injected = withdrawn = 0.0
        for minute in range(start, start + size):
            phase = minute + key % 100_000
            drift = 0.7 * sin(phase / 431) + 0.3 * sin(phase / 37)
            net = shape(minute, drift) * (0.97 + 0.06 * chance(key, minute))
            if net > 0:
                injected += net
            else:
                withdrawn -= net
        unit = self.peak * scale / size
        injected *= unit
        withdrawn *= unit
        if self.decimals:
            return (
                int(injected * 1000) / 1000,
                int(withdrawn * 1000) / 1000,
                int(injected * 120) / 1000,
                int(withdrawn * 310) / 1000,
            )
        return int(injected), int(withdrawn), int(injected * 0.12), int(withdrawn * 0.31)
