"""The reply: ENTSO-E's energy account document, version 4.0 or 4.1, with or without an envelope."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime

from collector.model import limits
from collector.model.batch import Batch, Curve
from collector.model.errors import Unreadable, quoted
from collector.model.time import Minute
from collector.model.values import Product
from collector.sources.parsing import (
    Element,
    fields,
    iso_minutes,
    iter_xml,
    local_name,
    to_number,
    utc_minute,
)
from collector.sources.soap.faults import read_fault
from collector.sources.soap.request import POINT_ATTRIBUTES

_ACTIVE = (Product.ACTIVE_INJECTED, Product.ACTIVE_WITHDRAWN)
_REACTIVE = (Product.REACTIVE_INJECTED, Product.REACTIVE_WITHDRAWN)
_PRODUCTS = {"8716867000016": _ACTIVE, "8716867000023": _REACTIVE}
_UNITS = {
    "KWT": (_ACTIVE, 1.0),
    "MAW": (_ACTIVE, 1000.0),
    "WTT": (_ACTIVE, 0.001),
    "KVR": (_REACTIVE, 1.0),
    "MAR": (_REACTIVE, 1000.0),
}
_REPORT = "EnergyAccount_MarketDocument"
_ACKNOWLEDGEMENT = "Acknowledgement_MarketDocument"

_Point = dict[object, str | None]


def read(body: bytes, batch: Batch) -> None:
    """Fill the batch. Raises a Refusal for a fault, or Unreadable."""
    recognised, reserve = False, batch.room - limits.REPLY_VALUES
    for element in iter_xml(body, "TimeSeries", "Fault", _REPORT, _ACKNOWLEDGEMENT):
        name = local_name(element)
        if name == "TimeSeries":
            _read_series(element, batch, reserve)
            element.clear()
        elif name == "Fault":
            raise read_fault(element)
        elif name == _REPORT:
            recognised = True
            batch.stated_at = _created(element, batch.now)
        elif name == _ACKNOWLEDGEMENT:
            # ENTSO-E's way to say "no data" with status 200. Any other reason is no answer.
            recognised = element.findtext("{*}Reason/{*}code", "").strip() == "999"
    if not recognised:
        raise Unreadable("it is XML, but holds no energy account document")


def _created(report: Element, now: datetime) -> datetime | None:
    with suppress(ValueError, OverflowError):
        created = datetime.fromisoformat(report.findtext("{*}createdDateTime", "").strip())
        # A date in the future would outrank every correction until then.
        return min(now, created.replace(tzinfo=created.tzinfo or UTC).astimezone(UTC))
    return None


def _read_series(series: Element, batch: Batch, reserve: int) -> None:
    """`reserve` is the room in the batch that this reply may not use."""
    header = fields(series)
    point = next((header[name] for name in POINT_ATTRIBUTES if name in header), "")
    for period in series.iterfind("{*}Period"):
        try:
            products, scale = _measure(header)
            step = iso_minutes(period.findtext("{*}resolution", ""))
            start, end = (
                utc_minute(period.findtext(f"{{*}}timeInterval/{{*}}{edge}", ""))
                for edge in ("start", "end")
            )
            injected, withdrawn = (batch.curve(point, product, step) for product in products)
        except ValueError as error:
            count = 2 * len(period.findall("{*}Point"))
            batch.reject(f"a period of {quoted(point)}: {error}", count)
            continue
        steps, holds = (end - start) // step, header.get("curveType") == "A03"
        if batch.room - 2 * (steps if holds else 0) < reserve:
            raise Unreadable(f"it holds more than {limits.REPLY_VALUES:,} values")
        namespace = str(period.tag).removesuffix("Period")
        points = list(_positioned(period, namespace, steps, injected, batch))
        if holds:
            points = _held(points, steps)
        for curve, side in ((injected, "in"), (withdrawn, "out")):
            _read_side(points, f"{namespace}{side}_Quantity", curve, start, scale)


def _measure(header: dict[str, str]) -> tuple[tuple[Product, Product], float]:
    """The products of the "in" and "out" quantities, and what turns them into kW or kvar."""
    unit = header.get("measure_Unit.name") or header.get("measurement_Unit.name", "")
    if unit not in _UNITS:
        raise ValueError(f"its unit {quoted(unit)} is unknown")
    products, scale = _UNITS[unit]
    if (product := header.get("product")) and _PRODUCTS.get(product) != products:
        raise ValueError(f"its product {quoted(product)} does not go with the unit {unit}")
    return products, scale


def _positioned(
    period: Element, namespace: str, steps: int, curve: Curve, batch: Batch
) -> Iterator[tuple[int, _Point]]:
    """Each Point, with the number of steps from the start of its Period."""
    position = f"{namespace}position"
    for element in period.iterchildren(f"{namespace}Point"):
        # One pass over the children is twice as fast as looking each one up.
        point: _Point = {child.tag: child.text for child in element}
        try:
            index = int(point.get(position) or "") - 1
        except ValueError:
            index = -1
        if 0 <= index < steps:
            yield index, point
        else:
            where = f"position {quoted(point.get(position))}"
            batch.reject(f"{curve.series.point}: {where} is outside its period", 2)


def _held(points: list[tuple[int, _Point]], steps: int) -> list[tuple[int, _Point]]:
    """In a curve of type A03, a value holds until the next position."""
    points = sorted(points, key=lambda pair: pair[0])
    ends = [index for index, _ in points[1:]] + [steps]
    return [
        (index, point)
        for (first, point), end in zip(points, ends, strict=False)
        for index in range(first, max(end, first + 1))
    ]


def _read_side(
    points: list[tuple[int, _Point]], prefix: str, curve: Curve, start: Minute, scale: float
) -> None:
    quantity_tag, quality_tag = f"{prefix}.quantity", f"{prefix}.quality"
    step = curve.series.resolution
    for index, point in points:
        quality = point.get(quality_tag)
        if quality != "A04":
            quality = (quality or "").strip() or None
        if quality == "A02":
            # The quantity is mandatory, so a missing value comes with some filler.
            curve.add(start + index * step, None, quality)
        elif quantity_tag in point:
            try:
                value = to_number(point[quantity_tag])
            except ValueError as error:
                curve.reject(start + index * step, str(error))
                continue
            if value is None:
                curve.reject(start + index * step, "its quantity is empty")
            else:
                curve.add(start + index * step, value * scale, quality)
