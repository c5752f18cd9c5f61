"""The reply: a list of series, each with dated values."""

from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from typing import Any

from collector.model.batch import Batch, Curve
from collector.model.errors import Unreadable, quoted
from collector.model.time import to_minute
from collector.model.values import Product
from collector.parsing.scalars import stated_time, to_number, utc_minute
from collector.rte.settings import InMeans

_PRODUCTS = {
    "active_power_in": Product.ACTIVE_INJECTED,
    "active_power_out": Product.ACTIVE_WITHDRAWN,
    "reactive_power_in": Product.REACTIVE_INJECTED,
    "reactive_power_out": Product.REACTIVE_WITHDRAWN,
}
_SCALES = {
    "kW": {"KW": 1.0, "KWT": 1.0, "MW": 1000.0, "MAW": 1000.0, "W": 0.001, "WTT": 0.001},
    "kvar": {"KVAR": 1.0, "KVR": 1.0, "MVAR": 1000.0, "MAR": 1000.0, "VAR": 0.001},
}
_LABELS = {"AS_PROVIDED": "A04", "NOT_AVAILABLE": "A02", "INCOMPLETE": "A05"}


def is_reply(document: object) -> bool:
    """Whether parsed JSON is a reply of this API."""
    return isinstance(document, dict) and isinstance(document.get("speed"), list | dict)


def read(document: Any, batch: Batch, in_means: InMeans, resolution: int | None = None) -> None:
    """Fill the batch from parsed JSON. A saved reply does not state its resolution.

    Raises Unreadable.
    """
    if not is_reply(document):
        raise Unreadable('it is JSON, but has no "speed" list')
    listed = document["speed"] if isinstance(document["speed"], list) else [document["speed"]]
    entries = [entry for entry in listed if isinstance(entry, dict)]
    if len(entries) < len(listed):
        batch.reject("a series is not a JSON object", len(listed) - len(entries))
    if resolution is None:
        resolution = _infer_resolution(entries)
        batch.stated_at = _last_update(entries, batch.now)
    for entry in entries:
        point = entry.get("market_evaluation_point_id")
        try:
            product, scale = _measure(entry, in_means)
            curve = batch.curve(point if isinstance(point, str) else "", product, resolution)
            if not isinstance(entry.get("values") or [], list):
                raise ValueError("its values are not a list")
        except ValueError as error:
            batch.reject(f"a series of {quoted(point)}: {error}", max(1, len(_values(entry))))
            continue
        for value in _values(entry):
            _read_value(value, curve, scale, batch)


def _values(entry: dict[str, Any]) -> list[Any]:
    values = entry.get("values")
    return values if isinstance(values, list) else []


def _measure(entry: dict[str, Any], in_means: InMeans) -> tuple[Product, float]:
    name = str(entry.get("product")).strip().lower()
    if name not in _PRODUCTS:
        raise ValueError(f"its product {quoted(name)} is unknown")
    product = _PRODUCTS[name] if in_means == "injected" else _PRODUCTS[name].opposite
    unit = str(entry.get("measure_unit_name") or product.unit).strip().upper()
    if unit not in _SCALES[product.unit]:
        raise ValueError(f"its unit {quoted(unit)} does not go with {name}")
    return product, _SCALES[product.unit][unit]


def _read_value(value: Any, curve: Curve, scale: float, batch: Batch) -> None:
    try:
        start = utc_minute(str(value.get("date")))
    except (ValueError, AttributeError):
        batch.reject(f"{curve.series.point}: {quoted(value)} has no usable date")
        return
    quality = value.get("status")
    if quality != "A04":
        status = str(quality or "").strip().upper()
        quality = _LABELS.get(status.replace(" ", "_"), status) or None
    try:
        number = None if quality == "A02" else to_number(value.get("quantity"))
    except ValueError as error:
        curve.reject(start, str(error))
        return
    if number is not None:
        curve.add(start, number * scale, quality)
    elif start + curve.series.resolution <= to_minute(batch.now):
        # Steps in the future are listed too, empty: those are not missing.
        curve.add(start, None, quality)


def _infer_resolution(entries: list[dict[str, Any]]) -> int:
    curves = [sorted(_minutes(_values(entry), "date")) for entry in entries]
    starts = {start for curve in curves for start in curve}
    if not starts or any(start % 5 for start in starts):
        return 1
    spacings = {later - earlier for curve in curves for earlier, later in pairwise(curve)}
    if not spacings:
        # One value a series: only a period of exactly one step tells.
        firsts, lasts = _minutes(entries, "start_date"), _minutes(entries, "end_date")
        spacings = {last - first for first in firsts for last in lasts}
    step = min(spacings, default=0)
    if step in (1, 5, 10) and not any(start % step for start in starts):
        return step
    raise Unreadable(
        "a REST reply does not state its resolution, and these dates do not show it. "
        "Save a reply that has at least two values in a row"
    )


def _minutes(items: list[Any], key: str) -> set[int]:
    found = set()
    for item in items:
        with suppress(ValueError, AttributeError):
            found.add(utc_minute(str(item.get(key))))
    return found


def _last_update(entries: list[dict[str, Any]], now: datetime) -> datetime | None:
    """A saved reply has no creation time. It is no older than its newest change."""
    values = (value for entry in entries for value in _values(entry) if isinstance(value, dict))
    updates = (stated_time(text, now) for text in {str(v.get("update_date")) for v in values})
    return max(filter(None, updates), default=None)
