"""The reply: ENTSO-E's energy account document, version 4.0 or 4.1, with or without an envelope."""

from functools import lru_cache

from lxml import etree

from collector.model import limits
from collector.model.batch import Batch, Curve
from collector.model.errors import Unreadable, one_line, quoted
from collector.model.time import Minute
from collector.model.values import Product
from collector.parsing.scalars import iso_minutes, stated_time, to_number, to_numbers, utc_minute
from collector.parsing.xml import Element, fields, iter_xml, local_name
from collector.rte.soap.faults import read_fault
from collector.rte.soap.request import POINT_ATTRIBUTES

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

_USUAL = 1500
"""Points in a Period, up to which its positions are checked against a cached list."""
_FIELDS = (
    "position",
    *(f"{side}_Quantity.{name}" for side in ("in", "out") for name in ("quantity", "quality")),
)

_Column = list[str | None]


def read(body: bytes, batch: Batch) -> str | None:
    """Fill the batch, and return the document's id. Raises CallFailure or Unreadable."""
    document_id, recognised, reserve = None, False, batch.room - limits.REPLY_VALUES
    for element in iter_xml(body, "TimeSeries", "Fault", _REPORT, _ACKNOWLEDGEMENT):
        name = local_name(element)
        if name == "TimeSeries":
            _read_series(element, batch, reserve)
            element.clear()
        elif name == "Fault":
            raise read_fault(element)
        elif name == _REPORT:
            recognised = True
            created = element.findtext("{*}createdDateTime", "").strip()
            batch.stated_at = stated_time(created, batch.now)
        elif name == _ACKNOWLEDGEMENT:
            # ENTSO-E's way to say "no data" with status 200. Any other reason is no answer.
            recognised = element.findtext("{*}Reason/{*}code", "").strip() == "999"
        if name in (_REPORT, _ACKNOWLEDGEMENT):
            document_id = one_line(element.findtext("{*}mRID", ""), 100) or None
    if not recognised:
        raise Unreadable("it is XML, but holds no energy account document")
    return document_id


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
        positions, *sides = _columns(period)
        indexes = _indexes(positions, steps, injected, batch)
        if holds:
            indexes = _held(indexes, steps)
        _read_side(injected, start, indexes, sides[0], sides[1], scale)
        _read_side(withdrawn, start, indexes, sides[2], sides[3], scale)


def _measure(header: dict[str, str]) -> tuple[tuple[Product, Product], float]:
    """The products of the "in" and "out" quantities, and what turns them into kW or kvar."""
    unit = header.get("measure_Unit.name") or header.get("measurement_Unit.name", "")
    if unit not in _UNITS:
        raise ValueError(f"its unit {quoted(unit)} is unknown")
    products, scale = _UNITS[unit]
    if (product := header.get("product")) and _PRODUCTS.get(product) != products:
        raise ValueError(f"its product {quoted(product)} does not go with the unit {unit}")
    return products, scale


def _columns(period: Element) -> list[_Column]:
    """Each of a Point's fields, down the whole Period."""
    namespace = str(period.tag).removesuffix("Period")
    if namespace:
        # libxml2 gathers a column much faster than Python can, and they line up if none has a hole.
        count, *paths = _paths(namespace[1:-1])
        columns: list[_Column] = [path(period) for path in paths]
        if {len(column) for column in columns} == {count(period)}:
            return columns
    points = [fields(point) for point in period.iterfind("{*}Point")]
    return [[point.get(name) for point in points] for name in _FIELDS]


@lru_cache(maxsize=8)
def _paths(namespace: str) -> list[etree.XPath]:
    paths = ["count(e:Point)", *(f"e:Point/e:{name}[1]/text()[1]" for name in _FIELDS)]
    options = {"e": namespace}
    return [
        etree.XPath(path, namespaces=options, regexp=False, smart_strings=False) for path in paths
    ]


def _indexes(positions: _Column, steps: int, curve: Curve, batch: Batch) -> list[tuple[int, int]]:
    """For each Point that has a place: its steps from the start of the Period, and its row."""
    if len(positions) <= min(steps, _USUAL) and positions == _counting(len(positions)):
        return _in_order(len(positions))
    found = []
    for row, position in enumerate(positions):
        try:
            index = int(position or "") - 1
        except ValueError:
            index = -1
        if 0 <= index < steps:
            found.append((index, row))
        else:
            where = f"position {quoted(position)}"
            batch.reject(f"{curve.series.point}: {where} is outside its period", 2)
    return found


@lru_cache(maxsize=64)
def _counting(count: int) -> _Column:
    return [str(position + 1) for position in range(count)]


@lru_cache(maxsize=64)
def _in_order(count: int) -> list[tuple[int, int]]:
    return list(enumerate(range(count)))


def _held(indexes: list[tuple[int, int]], steps: int) -> list[tuple[int, int]]:
    """In a curve of type A03, a value holds until the next position."""
    ordered = sorted(indexes)
    ends = [index for index, _ in ordered[1:]] + [steps]
    return [
        (index, row)
        for (first, row), end in zip(ordered, ends, strict=False)
        for index in range(first, max(end, first + 1))
    ]


def _read_side(
    curve: Curve,
    start: Minute,
    indexes: list[tuple[int, int]],
    quantities: _Column,
    qualities: _Column,
    scale: float,
) -> None:
    step = curve.series.resolution
    is_usual = qualities.count("A04") == len(indexes) == len(qualities) <= _USUAL
    if is_usual and indexes == _in_order(len(indexes)) and (values := to_numbers(quantities)):
        curve.extend(start, [value * scale for value in values], "A04")
        return
    for index, row in indexes:
        quantity, quality, minute = quantities[row], qualities[row], start + index * step
        if quality != "A04":
            quality = (quality or "").strip() or None
        if quality == "A02":
            # The quantity is mandatory, so a missing value comes with some filler.
            curve.add(minute, None, quality)
        elif quantity is not None:
            try:
                value = to_number(quantity)
                if value is None:
                    raise ValueError("its quantity is empty")
            except ValueError as error:
                curve.reject(minute, str(error))
            else:
                curve.add(minute, value * scale, quality)
