"""Points, products, series and the quality of a value."""

import re
from enum import StrEnum
from typing import NamedTuple, TypeAlias


class Product(StrEnum):
    """What is measured, direction included."""

    ACTIVE_INJECTED = "active_injected"
    ACTIVE_WITHDRAWN = "active_withdrawn"
    REACTIVE_INJECTED = "reactive_injected"
    REACTIVE_WITHDRAWN = "reactive_withdrawn"
    INDUCTIVE_INJECTED = "inductive_injected"
    INDUCTIVE_WITHDRAWN = "inductive_withdrawn"
    CAPACITIVE_INJECTED = "capacitive_injected"
    CAPACITIVE_WITHDRAWN = "capacitive_withdrawn"
    VOLTAGE = "voltage"

    @property
    def unit(self) -> str:
        if self is Product.VOLTAGE:
            return "V"
        return "kW" if self.startswith("active") else "kvar"

    @property
    def opposite(self) -> "Product":
        """The same quantity, flowing the other way."""
        if self.endswith("injected"):
            return Product(self.replace("injected", "withdrawn"))
        return Product(self.replace("withdrawn", "injected"))


class Stage(StrEnum):
    """How far a value has been gone over, from the lowest. Each stage keeps its own values."""

    RAW = "raw"
    VALIDATED = "validated"
    MANUAL = "manual"


class Series(NamedTuple):
    point: str
    product: Product
    resolution: int
    """The length of a step, in minutes."""
    stage: Stage = Stage.RAW


Reading: TypeAlias = tuple[float | None, str | None]
"""A value in kW, kvar or V, and its ENTSO-E quality code. Only a missing value is None."""

MISSING: Reading = (None, "A02")

_RANKS = {"A01": 5, "A04": 4, None: 3, "A03": 2, "A06": 2, "A07": 2, "A02": 0}
_INCOMPLETE = 1
SETTLING = frozenset(quality for quality, rank in _RANKS.items() if rank > _INCOMPLETE)
"""The qualities that leave nothing to ask about a step."""


def rank(quality: str | None) -> int:
    """Higher is better. A code that we do not know ranks with A05, incomplete."""
    return _RANKS.get(quality, _INCOMPLETE)


def point_code(text: str) -> str:
    """A point's code as we store it: trimmed, and in upper case if it looks like an EIC code."""
    code = text.strip()
    return code.upper() if re.fullmatch(r"\d\d[A-Za-z][A-Za-z0-9-]{11,13}", code) else code
