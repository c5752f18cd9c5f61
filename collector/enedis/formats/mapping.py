"""Apply the user's mapping to an IFJ document. An XML document is seen as JSON."""

import json
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import jmespath

from collector.enedis.formats import codes, steps
from collector.enedis.formats.codes import text
from collector.enedis.formats.curves import Rows
from collector.enedis.formats.registers import StatedRegister
from collector.enedis.formats.settings import IfjMapping, Stamp
from collector.model.batch import Batch
from collector.model.contents import Part
from collector.model.errors import one_line, quoted
from collector.model.indexes import TariffParameter
from collector.model.time import Minute
from collector.model.values import Product
from collector.parsing.october import Repeated
from collector.parsing.scalars import to_number, to_prm
from collector.parsing.times import french_times

_METER_STEPS = (5, 10)
"""Those of the meters that Infra-J serves."""


class MappingReader:
    """A document and one mapping. A ValueError says why the mapping does not fit."""

    def __init__(self, mapping: IfjMapping, part: Part, batch: Batch) -> None:
        self.part, self.batch = part, batch
        self._mapping, self._times = mapping, french_times()

    def status(self) -> str:
        return text(self._search("status", self._mapping.status)).upper()

    def read_point(self) -> None:
        found = self._search("point", self._mapping.point)
        if found is not None or (self._mapping.point and not self.part.point):
            self.part.point = to_prm(found)

    def read_curves(self) -> None:
        for product, path in self._mapping.curves.items():
            if found := self._rows(f"curves.{product}", path):
                self._read_curve(product, found)

    def read_rows(self, key: str, read_at: str) -> bool:
        """The indexes or the tariff parameters, which hold up no curve if their path is wrong.

        Returns False if there is such a path, and it finds nothing.
        """
        path: str | None = getattr(self._mapping, key)
        add = self._add_index if key == "indexes" else self._add_parameter
        try:
            rows = self._rows(key, path)
            read_at = text(self._search("read_at", self._mapping.read_at)) or read_at
        except ValueError as error:
            self.batch.reject(str(error))
            return True
        for row in rows:
            try:
                add({"time": read_at} | _as_row(row))
            except ValueError as error:
                self.batch.reject(f"{key}: {error}")
        return bool(rows) or not path

    def _add_index(self, row: dict[str, Any]) -> None:
        quantity, direction, calendar, time_class, unit = (
            text(row.get(key))
            for key in ("quantity", "direction", "calendar", "time_class", "unit")
        )
        calendar = calendar or "distributor"
        register = StatedRegister(
            self._point, quantity, direction, calendar, time_class, unit or None
        )
        read_at, value = self._read_at(row), to_number(row.get("value"))
        register.add(self.batch, read_at, value, text(row.get("quality")))

    def _add_parameter(self, row: dict[str, Any]) -> None:
        read_at, value = self._read_at(row), row.get("value")
        if value is None:
            self.batch.blank_readings += 1
            return
        written = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        self.batch.add_parameter(
            TariffParameter(self._point, read_at, text(row.get("name")), written)
        )

    def _read_at(self, row: dict[str, Any]) -> datetime:
        return self._times.moment(text(row["time"]))

    def _read_curve(self, product: Product, found: list[Any]) -> None:
        rows, own_steps = Rows(self._point, product), []
        stated = _to_step(self._stated_step())
        for row in found:
            try:
                time = self._times.minute(text(_as_row(row).get("time")))
                step = _to_step(row.get("step_seconds"))
                divisor = codes.divisor(product, text(row.get("unit")) or product.unit)
                quality = codes.quality(text(row.get("quality")))
                for at, value in _dated_values(row, time, step or stated):
                    rows.add(at, value and value / divisor, quality)
                    own_steps.append(step)
            except ValueError as error:
                self.batch.reject(f"{rows.point} {product}: {error}")
        if rows.mixes_curves():
            raise ValueError(
                f"curves.{product} gives several values for each time: narrow it to one curve"
            )
        rows.load(self.batch, lambda times: self._timing(times, own_steps, stated))

    def _timing(
        self, times: list[Minute], own_steps: list[int | None], stated: int | None
    ) -> Iterator[tuple[int, Stamp]]:
        """A row's own step, or else the document's, unless the times show that it changed."""
        stamp, ordered = self._mapping.stamp or "start", sorted(set(times))
        inferred = steps.infer(ordered, stamp, stated, _METER_STEPS if stated else steps.STEPS)
        step_of = dict(zip(ordered, inferred, strict=False))
        for time, own in zip(times, own_steps, strict=True):
            if not (step := own or step_of.get(time)):
                raise ValueError("its times do not show their step: set step_seconds")
            if stated and step != stated and not own:
                self.part.note(
                    f"some of its times are {step} minutes apart, and are read at that step, "
                    f"although step_seconds gives {60 * stated}"
                )
            yield step, stamp

    def _stated_step(self) -> object:
        stated = self._mapping.step_seconds
        return self._search("step_seconds", stated) if isinstance(stated, str) else stated

    @property
    def _point(self) -> str:
        if self.part.point is None:
            raise ValueError('the file\'s name holds no PRM: add point = "<its path>"')
        return self.part.point

    def _rows(self, key: str, path: str | None) -> list[Any]:
        rows = self._search(key, path) or []
        objects = [row for row in rows if isinstance(row, dict)] if isinstance(rows, list) else []
        if rows and not any("value" in row or "values" in row for row in objects):
            raise ValueError(f"{key} gives {quoted(rows)}, not a list of {{time, value}}")
        return list(rows)

    def _search(self, key: str, path: str | None) -> Any:
        try:
            return path and jmespath.search(path, self.part.json)
        except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
            raise ValueError(f"{key} fails: {one_line(error, 120)}") from None


def _as_row(row: object) -> dict[str, Any]:
    if not isinstance(row, dict):
        raise ValueError(f"{quoted(row)} is not a {{time, value}}")
    return row


def _dated_values(
    row: dict[str, Any], time: Minute, step: int | None
) -> list[tuple[Minute, float | None]]:
    """A row has one `value`, or the `values` of consecutive steps."""
    if not isinstance(values := row.get("values"), list):
        return [(time, to_number(row.get("value")))]
    if not step:
        raise ValueError("a row with values needs step_seconds")
    if isinstance(time, Repeated):
        raise ValueError("its values start in the hour that October's clock change repeats")
    return [(time + index * step, to_number(value)) for index, value in enumerate(values)]


def _to_step(raw: object) -> int | None:
    """From seconds to minutes."""
    if raw is None:
        return None
    try:
        seconds = to_number(raw) or 0
    except ValueError:
        seconds = 0
    if not 0 < seconds <= 3600 or seconds % 60:
        raise ValueError(f"step_seconds gives {quoted(raw)}, not a step such as 300 or 600")
    return int(seconds) // 60
