"""R63 load curves, in JSON or CSV. Times are those of Paris, and each row states its step."""

from collections.abc import Iterator
from functools import lru_cache
from operator import itemgetter
from typing import Any

from collector.enedis.formats import codes
from collector.enedis.formats.codes import skeleton, text
from collector.enedis.formats.curves import Rows
from collector.enedis.formats.settings import Stamp
from collector.enedis.formats.sheets import CUT_SHORT, TIME, VALUE, Sheet, header_of
from collector.enedis.formats.times import Times
from collector.files.contents import Part
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.errors import Unreadable, quoted
from collector.model.time import Minute
from collector.parsing.scalars import iso_minutes, to_number, to_prm

_CURVE = ("Identifiant PRM", "Grandeur métier", "Grandeur physique", "Unité")
_ROW = ("Horodate", "Valeur", "Pas", "Nature")
_LIKELIHOOD = (skeleton("Indice de vraisemblance"), "iv")
_step = lru_cache(maxsize=64)(iso_minutes)


class _Rows:
    def __init__(self, point: str, direction: str, quantity: str, unit: str) -> None:
        self.rows = Rows(point, *codes.measure(direction, quantity, unit))
        self._kinds: list[tuple[int, str]] = []

    def add(self, minute: Minute, value: float | None, step: str, nature: str, iv: str) -> None:
        """Raises ValueError."""
        self._kinds.append((_step(step), nature.strip().upper()))
        self.rows.add(minute, value, codes.quality(nature, iv))

    def load(self, batch: Batch, stamp: Stamp | None) -> None:
        # Linky (B) stamps the end of a step, and other meters (R) its start. A corrected or
        # estimated row does not say which meter it is from, so it goes with its curve, or else
        # with what the user says.
        natures = {nature for _, nature in self._kinds}
        ending = natures if "R" not in natures and ("B" in natures or stamp == "end") else {"B"}
        self.rows.load(
            batch, lambda _: ((s, "end" if n in ending else "start") for s, n in self._kinds)
        )


def _is_json(document: object) -> bool:
    """Other flows, such as daily energies, have the same shape but no step on each point."""
    if not isinstance(document, dict) or not isinstance(document.get("mesures"), list | dict):
        return False
    header = document.get("header")
    if isinstance(header, dict) and (flow := text(header.get("codeFlux"))):
        return flow.strip().upper().startswith("R63")
    return any(
        "p" in point for _, curve in _curves(document) for point in _objects(curve, "points")
    )


def _read_json(file: File, _: Part, batch: Batch) -> None:
    times = Times()
    for entry, curve in _curves(file.json):
        points = _listed(curve, "points")
        try:
            what = (text(curve.get(key)) for key in ("grandeurMetier", "grandeurPhysique", "unite"))
            rows = _Rows(to_prm(entry.get("idPrm")), *what)
        except ValueError as error:
            batch.reject(f"a curve of {quoted(entry.get('idPrm'))}: {error}", max(1, len(points)))
            continue
        for point in points:
            try:
                if not isinstance(point, dict):
                    raise ValueError(f"{quoted(point)} is not a value")
                value = None if point.get("v") == "null" else to_number(point.get("v"))
                step, nature, iv = (text(point.get(key)) for key in ("p", "n", "iv"))
                rows.add(times.minute(text(point.get("d"))), value, step, nature, iv)
            except ValueError as error:
                batch.reject(f"{rows.rows.point}: {error}")
        rows.load(batch, file.instructions.stamp)


def _curves(document: dict[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    for entry in _objects(document, "mesures"):
        for curve in _objects(entry, "grandeur"):
            yield entry, curve


def _listed(parent: dict[str, Any], key: str) -> list[Any]:
    child = parent.get(key)
    return child if isinstance(child, list) else [] if child is None else [child]


def _objects(parent: dict[str, Any], key: str) -> Iterator[dict[str, Any]]:
    return (child for child in _listed(parent, key) if isinstance(child, dict))


def _read_csv(file: File, _: Part, batch: Batch) -> None:
    sheet = Sheet(file)
    header = sheet.header
    if lacking := [label for label in _CURVE + _ROW if skeleton(label) not in header]:
        raise Unreadable(f"it is not an R63 load curve, which has the column {lacking[0]}")
    curve_of, row_of = (itemgetter(*(header[skeleton(c)] for c in part)) for part in (_CURVE, _ROW))
    iv_at = next((header[label] for label in _LIKELIHOOD if label in header), None)
    width = max(header[skeleton(label)] for label in _CURVE + _ROW) + 1
    known: dict[tuple[str, ...], _Rows] = {}
    curves: dict[tuple[str, str, int], _Rows] = {}
    before: list[str] = []
    last: list[str] = []
    for line in sheet:
        before, last = last, line
        try:
            if len(line) < width:
                raise ValueError("it has too few cells")
            time, value, step, nature = row_of(line)
            minute = sheet.times.minute(time)
            if (rows := known.get(key := curve_of(line))) is None:
                rows = _Rows(sheet.prm(key[0]), *key[1:])
                rows = known[key] = curves.setdefault(
                    (rows.rows.point, rows.rows.product, rows.rows.divisor), rows
                )
            iv = line[iv_at] if iv_at is not None and iv_at < len(line) else ""
            rows.add(minute, sheet.number(value, whole=rows.rows.divisor > 1), step, nature, iv)
        except ValueError as error:
            sheet.reject(line, error, batch, any_good=bool(curves))
    # Without its last cells, a doubtful value would pass for a good one, and then outrank itself.
    if sheet.is_open_ended and len(last) < len(before) and "".join(last[:1]).strip().isdecimal():
        raise Unreadable(CUT_SHORT)
    for rows in curves.values():
        rows.load(batch, file.instructions.stamp)


JSON = Format("Enedis R63 JSON", lambda file: _is_json(file.json), _read_json)
CSV = Format("Enedis R63 CSV", lambda file: {TIME, VALUE} <= header_of(file).keys(), _read_csv)
