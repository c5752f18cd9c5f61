"""What a user says of a plain table. Nothing that changes a value has a default."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

from collector.model.errors import quoted
from collector.model.originals import Stamp
from collector.model.time import HOUR, PARIS
from collector.model.values import Product, Stage

_PREFIXES = {"": 1e-3, "k": 1.0, "M": 1e3}
UNITS = {
    **{
        f"{prefix}{base}{hours}": (f"k{base}", size, bool(hours))
        for base in ("W", "var")
        for hours in ("", "h")
        for prefix, size in _PREFIXES.items()
    },
    "V": ("V", 1.0, False),
    "kV": ("V", 1e3, False),
}
"""Each with the unit that we store, its size in that unit, and whether it is an energy."""


@dataclass(frozen=True)
class Layout:
    time_columns: tuple[str, ...]
    product: Product
    step: int
    stamp: Stamp
    unit: str
    value_column: str | None = None
    """None for a wide table."""
    point: str | None = None
    point_column: str | None = None
    zone: ZoneInfo = PARIS
    stage: Stage = Stage.RAW


def factor(unit: str, product: Product, step: int) -> float:
    """What turns a number in this unit into the mean of its step. Raises ValueError."""
    fitting = {name.lower(): name for name, (ours, *_) in UNITS.items() if ours == product.unit}
    if unit.strip().lower() not in fitting:
        raise ValueError(
            f"{quoted(unit)} is no unit of {product}: use {', '.join(fitting.values())}"
        )
    _, size, is_energy = UNITS[fitting[unit.strip().lower()]]
    return size * (HOUR / step if is_energy else 1)
