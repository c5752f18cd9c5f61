"""Replies and files that are each past one stated limit, and words that their refusal must hold."""

import gzip
import zipfile
from collections.abc import Callable
from io import BytesIO

from collector.model import limits
from collector.simulator.enedis.delivery import encrypt

KEY = bytes(range(16))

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


_HEADER = (
    "Identifiant PRM;Grandeur métier;Grandeur physique;Unité;Horodate;Valeur;Pas;Nature\n".encode()
)
_ROW = b"30000000000001;CONS;PA;W;2024-01-01 00:00:00;1;PT5M;R\n"


def _full(head: bytes, unit: bytes, share: float = 1) -> bytes:
    """Just under the largest size, so that another limit has to stop it."""
    return head + unit * (int(0.99 * share * limits.FILE_BYTES) // len(unit))


def _zipped(*members: bytes) -> bytes:
    with zipfile.ZipFile(
        buffer := BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for number, member in enumerate(members):
            archive.writestr(f"{number}.csv", member)
    return buffer.getvalue()


def _workbook(sheet: bytes) -> bytes:
    parts = {"[Content_Types].xml": b"", "xl/workbook.xml": b"", "xl/worksheets/a.xml": sheet}
    with zipfile.ZipFile(buffer := BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for path, part in parts.items():
            book.writestr(path, part)
    return buffer.getvalue()


def _encrypted(plain: bytes) -> bytes:
    iv = bytes(16)
    return iv + encrypt(plain, KEY, iv)


def _utf16(head: str, unit: str) -> bytes:
    return _full(head.encode("utf-16"), unit.encode("utf-16-le"))


FILES: dict[str, tuple[Callable[[], bytes], str]] = {
    "size": (lambda: _full(_HEADER, _ROW, 2), "larger"),
    "gzip": (lambda: gzip.compress(_full(_HEADER, _ROW, 4), 1), "inflates"),
    "zip": (lambda: _zipped(_full(_HEADER, _ROW, 4)), "inflates"),
    "members": (lambda: _zipped(*[b""] * 20_000), "files"),
    "rows": (lambda: _full(_HEADER, _ROW), "rows"),
    "rows, encrypted": (lambda: _encrypted(_full(_HEADER, _ROW)), "rows"),
    "rows, in many members": (lambda: _zipped(*[_full(_HEADER, _ROW, 0.1)] * 10), "rows"),
    "a line": (lambda: _full(_HEADER, b"x"), "line"),
    "a line, in UTF-16": (lambda: _utf16(_HEADER.decode(), "x"), "line"),
    "workbook": (lambda: _workbook(_full(b"<a>", b"<c><v>1</v></c>", 4)), "inflates"),
    "workbook's cells": (lambda: _workbook(_full(b"<a>", b"<c><v>1</v></c>")), "cells"),
    "XML elements": (lambda: _full(b"\xef\xbb\xbf <a>", b"<b/>"), "elements"),
    "XML elements, in UTF-16": (lambda: _utf16('<?xml version="1.0"?><a>', "<b/>"), "elements"),
    "XML nesting": (lambda: _full(b"<a>" * 300, b"&amp" + b" " * 999), "depth"),
    "JSON fields": (lambda: _full(b"[", b"0,"), "fields"),
    "JSON fields, in many members": (lambda: _zipped(*[_full(b"[", b"0,", 0.06)] * 16), "fields"),
    "JSON nesting": (lambda: _full(b"[" * 40, b'\\\\\\" '), "deeper"),
    "JSON nesting, encrypted": (lambda: _encrypted(_full(b"[" * 40, b'" ')), "deeper"),
}
