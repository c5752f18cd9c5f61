"""Replies that are each just past one stated limit, with the words that their refusal must hold."""

from collections.abc import Callable

from collector.model import limits

_HEAD = (
    b"<TimeSeries><measure_Unit.name>KWT</measure_Unit.name><curveType>A03</curveType>"
    b"<marketEvaluationPoint.mRID>P%d</marketEvaluationPoint.mRID><Period><timeInterval>"
    b"<start>%s-01-01T00:00Z</start><end>%s</end></timeInterval><resolution>PT1M</resolution>"
    b"<Point><position>1</position><in_Quantity.quantity>1</in_Quantity.quantity>"
    b"<out_Quantity.quantity>1</out_Quantity.quantity></Point></Period></TimeSeries>"
)


def _report(series: int, start: bytes, end: bytes) -> bytes:
    content = b"".join(_HEAD % (number, start, end) for number in range(series))
    return b"<EnergyAccount_MarketDocument>%s</EnergyAccount_MarketDocument>" % content


REPLIES: dict[str, tuple[Callable[[], bytes], str]] = {
    "XML nesting": (lambda: b"<a>" * 100_000, "depth"),
    "XML elements": (lambda: b"<a>" + b"<b/>" * limits.XML_NODES + b"</a>", "elements"),
    "XML entities": (lambda: b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE"),
    "one value held for centuries": (lambda: _report(1, b"2001", b"9001-01-01T00:00Z"), "values"),
    "many values held for a day": (lambda: _report(999, b"2024", b"2024-01-02T00:00Z"), "values"),
    "series": (lambda: _report(limits.SERIES // 2 + 1, b"2024", b"2024-01-01T00:01Z"), "series"),
    "JSON nesting": (lambda: b"[" * 40 + b"]" * 40, "deeper"),
    "JSON nesting without end": (lambda: b"[" * 1_000_000, "deeper"),
    "JSON fields": (lambda: b'{"speed":[' + b"{}," * limits.JSON_FIELDS + b"{}]}", "fields"),
}
