"""Enedis's words for a meter's registers and their units, in ours."""

import re
from datetime import datetime

from collector.enedis.formats import codes
from collector.enedis.formats.sheets import period_end
from collector.model.batch import Batch, LastValue
from collector.model.errors import quoted
from collector.model.indexes import Calendar, Index, Quantity, Register
from collector.model.time import DAY, to_minute

# For each unit that a file may state: ours, and how many of ours it makes. Ours comes first.
_ENERGY = {"KWH": ("kWh", 1.0), "WH": ("kWh", 1e-3), "MWH": ("kWh", 1e3)}
_REACTIVE = {"KVARH": ("kvarh", 1.0), "VARH": ("kvarh", 1e-3)}
_POWER = {"KVA": ("kVA", 1.0), "VA": ("kVA", 1e-3), "KW": ("kW", 1.0), "W": ("kW", 1e-3)}
_TIME = {"MIN": ("min", 1.0), "S": ("min", 1 / 60), "H": ("min", 60.0)}
_QUANTITIES = {
    word: (quantity, units)
    for code, quantity, units in [
        ("EA", Quantity.ACTIVE_ENERGY, _ENERGY),
        ("ER", Quantity.REACTIVE_ENERGY, _REACTIVE),
        ("ERI", Quantity.INDUCTIVE_ENERGY, _REACTIVE),
        ("ERC", Quantity.CAPACITIVE_ENERGY, _REACTIVE),
        ("PMA", Quantity.PEAK_POWER, _POWER),
        # Real files label this power as an energy.
        ("DQ", Quantity.QUADRATIC_OVERRUN, _POWER | {"WH": _POWER["W"], "KWH": _POWER["KW"]}),
        ("DE", Quantity.OVERRUN_ENERGY, _ENERGY),
        ("DD", Quantity.OVERRUN_TIME, _TIME),
        ("TF", Quantity.RUNNING_TIME, _TIME),
    ]
    for word in (code, quantity.upper())
}
_CALENDARS: dict[Calendar, str] = {
    "distributor": r"D|DISTRIBUTEUR|DISTRIBUTOR|DI[0-9]+",
    "supplier": r"F|FOURNISSEUR|SUPPLIER|FC[0-9]+",
    "total": r"TOTAL",
}


class StatedRegister:
    """A register as one file describes it. Its words may be Enedis's or ours. Raises ValueError."""

    def __init__(
        self,
        point: str,
        quantity: str,
        direction: str,
        calendar: str,
        time_class: str,
        unit: str | None,
    ) -> None:
        """With no time class it is a total, and with a `unit` of None its values are in ours."""
        if quantity.upper() not in _QUANTITIES:
            raise ValueError(f"its quantity {quoted(quantity)} is not that of an index")
        what, units = _QUANTITIES[quantity.upper()]
        if unit is not None and unit.upper() not in units:
            raise ValueError(f"its unit {quoted(unit)} is not one of {what}")
        self._unit, self._factor = units[next(iter(units)) if unit is None else unit.upper()]
        self.is_whole = self._factor < 1
        """Whether its unit is so small that Enedis writes no decimals."""
        if not re.fullmatch(r"[\w .+/-]{0,32}", time_class):
            raise ValueError(f"{quoted(time_class)} is not the code of a time class")
        kind = _calendar(calendar) if time_class else "total"
        time_class = "" if kind == "total" else time_class.upper()
        self._register = Register(point, what, codes.direction(direction), kind, time_class)

    def add(self, batch: Batch, read_at: datetime, value: float | None, doubt: str = "") -> None:
        """`doubt` is the likelihood `iv`, a mask in which any bit is a doubt. Raises ValueError."""
        if value is None:
            batch.blank_readings += 1
            return
        quality = "A04" if re.fullmatch(r"(0+([.,]0*)?|A04)?", doubt) else "A05"
        batch.add_index(Index(self._register, read_at, value * self._factor, self._unit, quality))


def note_last_index(batch: Batch, line: int, stated_end: str) -> None:
    """The index just added ends its file with no line break after it. Readings are daily."""
    index = batch.indexes[-1]
    stops_early = to_minute(index.read_at) + DAY < (period_end(stated_end) or 0)
    batch.last_value = LastValue(index, line, stops_early)


def _calendar(word: str) -> Calendar:
    for calendar, spellings in _CALENDARS.items():
        if re.fullmatch(spellings, word.upper()):
            return calendar
    raise ValueError(f"its calendar {quoted(word)} is neither the distributor's nor the supplier's")
