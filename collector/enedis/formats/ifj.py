"""Infra-J's own document. Its layout is not public, so a mapping in the settings reads it."""

import json
import re
from collections import defaultdict
from typing import Any

import jmespath

from collector.enedis.formats import codes
from collector.enedis.formats.settings import IfjMapping
from collector.enedis.formats.times import UNKNOWN_PASS, Times, untangle
from collector.files.contents import Contents, DocumentState, Format, Part
from collector.model.batch import Batch, Curve
from collector.model.errors import one_line, quoted
from collector.parsing.scalars import to_number, to_prm

NO_MAPPING = (
    "no mapping says where its curves are. Run `collector inspect` on it, "
    "write [sources.<name>.ifj], then restart or run `collector replay`"
)

_NAME = re.compile(r"(?i)(?<![a-z])IFJ_([a-z0-9-]{1,64})_([0-9]{14})(?![0-9])", re.ASCII)
_FAILURES = ("ECHEC", "ÉCHEC", "NON_RECEVABLE")
_OUTLINE_PATHS = 200


def is_ifj(names: str, body: bytes) -> bool:
    return bool(
        re.search(r"(?i)(?<![a-z])IFJ(?![a-z])", names)
    ) or b"pasIntegrationCdc" in body.replace(b"\0", b"")


def holds_ifj(contents: Contents) -> bool:
    return Format.IFJ in contents.formats


def identify(names: str) -> tuple[str | None, str | None]:
    """The request's id and the PRM in ENEDIS_IFJ_<request id>_<PRM>_<timestamp>.zip."""
    found = _NAME.search(names)
    return (found[1], found[2]) if found else (None, None)


def read(part: Part, mapping: IfjMapping, batch: Batch) -> None:
    """Fill the batch, and the part's state. A ValueError says why the mapping does not fit."""
    if mapping.point:
        part.point = to_prm(_search("point", mapping.point, part.json))
    status = _search("status", mapping.status, part.json) if mapping.status else None
    status = one_line(codes.text(status), 40).upper()
    part.detail = f"Enedis's status is {status}" if status not in ("", "REALISEE") else None
    if status in _FAILURES:
        part.state, part.failed = DocumentState.STORED, True
        return
    times = Times()
    for product, path in mapping.curves.items():
        rows = _search(f"curves.{product}", path, part.json)
        if not rows:
            continue
        if not isinstance(rows, list) or not any(
            isinstance(r, dict) and "value" in r for r in rows
        ):
            raise ValueError(
                f"curves.{product} gives {quoted(rows)}, not a list of {{time, value}}"
            )
        if part.point is None:
            raise ValueError('the file\'s name holds no PRM: add point = "<its path>"')
        curve = batch.curve(part.point, product, _step(mapping, part.json))
        _read_curve(rows, curve, mapping.stamp == "end", times, batch)
    if not any(value is not None for curve in batch for value, _ in curve.readings.values()):
        if batch.reasons:
            raise ValueError(batch.reasons[0])
        # With no number at all, a wrong path is far likelier than a meter that has nothing.
        if status != "PARTIEL":
            raise ValueError("its curves find no value")
    part.state = DocumentState.LOADED if len(batch) else DocumentState.STORED


def _search(key: str, path: str, document: Any) -> Any:
    try:
        return jmespath.search(path, document)
    except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"{key} fails: {one_line(error, 120)}") from None


def _step(mapping: IfjMapping, document: Any) -> int:
    raw = mapping.step_seconds
    if isinstance(raw, str):
        raw = _search("step_seconds", raw, document)
    try:
        seconds = to_number(raw) or 0
    except ValueError:
        seconds = 0
    if not 0 < seconds <= 3600 or seconds % 60:
        raise ValueError(f"step_seconds gives {quoted(raw)}, not a step such as 300 or 600")
    return int(seconds) // 60


def _read_curve(rows: list[Any], curve: Curve, at_end: bool, times: Times, batch: Batch) -> None:
    minutes, readings = [], []
    for row in rows:
        try:
            if not isinstance(row, dict):
                raise ValueError(f"{quoted(row)} is not a {{time, value}}")
            value = to_number(row.get("value"))
            minutes.append(times.minute(codes.text(row.get("time"))))
        except ValueError as error:
            batch.reject(f"{curve.series.point} {curve.series.product}: {error}")
        else:
            readings.append((value, codes.quality(codes.text(row.get("quality")))))
    unknown = untangle(minutes)
    for index, (minute, reading) in enumerate(zip(minutes, readings, strict=True)):
        start = minute - curve.series.resolution * at_end
        if index in unknown:
            curve.reject(start, UNKNOWN_PASS)
        else:
            curve.add(start, *reading)


def outline(document: Any) -> list[tuple[str, int, list[str]]]:
    """Each path to a value, in JMESPath, with how often it occurs and a few of its values."""
    counts: dict[str, int] = defaultdict(int)
    samples: dict[str, list[str]] = defaultdict(list)

    def visit(node: Any, path: str) -> None:
        if isinstance(node, dict) and node:
            for key, child in node.items():
                plain = re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", key)
                step = key if plain else '"' + one_line(key, 80).replace('"', '\\"') + '"'
                visit(child, f"{path}.{step}" if path else step)
        elif isinstance(node, list) and node:
            for child in node:
                visit(child, f"{path}[]")
        elif path in counts or len(counts) < _OUTLINE_PATHS:
            counts[path] += 1
            if len(samples[path]) < 3:
                shown = quoted(node, 40) if isinstance(node, str) else json.dumps(node)[:40]
                samples[path] += [shown] * (shown not in samples[path])

    visit(document, "")
    return [(path or "@", count, samples[path]) for path, count in counts.items()]
