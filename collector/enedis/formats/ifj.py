"""Infra-J's own document. Its layout is not public, so a mapping in the settings reads it."""

import re
from datetime import UTC, datetime
from typing import Any

import jmespath

from collector.enedis.formats import codes
from collector.enedis.formats.curves import Rows, every
from collector.enedis.formats.settings import IfjMapping
from collector.enedis.formats.times import Times
from collector.files.contents import Contents, DocumentState, Part
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.errors import one_line, quoted
from collector.parsing.scalars import to_number, to_prm

NO_MAPPING = (
    "no mapping says where its curves are. Run `collector inspect` on it, "
    "write [sources.<name>.ifj], then restart or run `collector replay`"
)

_NAME = re.compile(r"(?i)(?<![a-z])IFJ_([a-z0-9-]{1,64})_([0-9]{14})(?![0-9])", re.ASCII)
_FAILURES = ("ECHEC", "ÉCHEC", "NON_RECEVABLE")


def _is_ifj(file: File) -> bool:
    if not file.is_json:
        return False
    if re.search(r"(?i)(?<![a-z])IFJ(?![a-z])", file.names) or file.mentions("pasIntegrationCdc"):
        return True
    # A mapping that finds values in it shows what it is, whatever its name.
    part = Part(file.name, json=file.json, point=identify(file.names)[1])
    _read(file, part, batch := Batch(datetime.now(UTC)))
    return bool(len(batch))


def holds_ifj(contents: Contents) -> bool:
    return FORMAT.name in contents.formats


def identify(names: str) -> tuple[str | None, str | None]:
    """The request's id and the PRM in ENEDIS_IFJ_<request id>_<PRM>_<timestamp>.zip."""
    found = _NAME.search(names)
    return (found[1], found[2]) if found else (None, None)


def _read(file: File, part: Part, batch: Batch) -> None:
    """With the first mapping that fits."""
    why = NO_MAPPING
    for mapping in file.instructions.mappings:
        try:
            if isinstance(mapping, IfjMapping):
                return _apply(part, mapping, batch)
        except ValueError as error:
            why = f"the mapping does not fit: {error}. Compare it with `collector inspect`"
            batch.clear()
    if part.point in file.instructions.curveless:
        part.state = DocumentState.STORED
    else:
        part.state, part.detail = DocumentState.UNMAPPED, why
    return None


def _apply(part: Part, mapping: IfjMapping, batch: Batch) -> None:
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
        timing = every(_step(mapping, part.json), mapping.stamp)
        _gather(rows, Rows(part.point, product), times, batch).load(batch, timing)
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


def _gather(found: list[Any], rows: Rows, times: Times, batch: Batch) -> Rows:
    for row in found:
        try:
            if not isinstance(row, dict):
                raise ValueError(f"{quoted(row)} is not a {{time, value}}")
            value, time = to_number(row.get("value")), times.minute(codes.text(row.get("time")))
            rows.add(time, value, codes.quality(codes.text(row.get("quality"))))
        except ValueError as error:
            batch.reject(f"{rows.point} {rows.product}: {error}")
    return rows


FORMAT = Format("Enedis IFJ", _is_ifj, _read)
