"""What a meter shows at one moment, beside its load curves: indexes and tariff parameters."""

from datetime import datetime
from enum import StrEnum
from typing import Literal, NamedTuple

Direction = Literal["withdrawn", "injected"]
Calendar = Literal["distributor", "supplier", "total"]
"""Each splits the same energy into its own time classes, so they must never be added."""


class Quantity(StrEnum):
    ACTIVE_ENERGY = "active_energy"
    REACTIVE_ENERGY = "reactive_energy"
    INDUCTIVE_ENERGY = "inductive_energy"
    CAPACITIVE_ENERGY = "capacitive_energy"
    PEAK_POWER = "peak_power"
    QUADRATIC_OVERRUN = "quadratic_overrun"
    OVERRUN_ENERGY = "overrun_energy"
    OVERRUN_TIME = "overrun_time"
    RUNNING_TIME = "running_time"

    @property
    def only_rises(self) -> bool:
        return self.endswith("_energy")


class Register(NamedTuple):
    """One of a meter's counters."""

    point: str
    quantity: Quantity
    direction: Direction
    calendar: Calendar
    time_class: str
    """Empty for a total."""


class Index(NamedTuple):
    register: Register
    read_at: datetime
    value: float
    unit: str
    quality: str


class TariffParameter(NamedTuple):
    point: str
    read_at: datetime
    name: str
    value: str
