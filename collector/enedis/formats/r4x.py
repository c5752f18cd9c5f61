"""R4Q, R4H and R4M load curves, in XML."""

from contextlib import suppress
from datetime import datetime

from collector.enedis.formats import codes
from collector.enedis.formats.times import UNKNOWN_PASS, Times, untangle
from collector.model.batch import Batch
from collector.model.errors import quoted
from collector.model.time import PARIS
from collector.parsing.scalars import to_number, to_prm
from collector.parsing.xml import Element, fields, iter_xml, local_name

_MEASURE = ("Grandeur_Metier", "Grandeur_Physique", "Unite_Mesure")


def is_r4x(body: bytes) -> bool:
    return b"Donnees_Courbe" in body.replace(b"\0", b"")


def read(body: bytes, batch: Batch) -> None:
    """Raises Unreadable."""
    times = Times()
    for element in iter_xml(body, "Date_Creation", "Corps"):
        if local_name(element) == "Date_Creation":
            with suppress(ValueError):
                made = datetime.fromisoformat((element.text or "").strip())
                batch.stated_at = made if made.tzinfo else made.replace(tzinfo=PARIS)
        else:
            point = element.findtext("{*}Identifiant_PRM", "")
            for curve in element.iterfind("{*}Donnees_Courbe"):
                _read_curve(point, curve, times, batch)
            element.clear()


def _read_curve(point: str, element: Element, times: Times, batch: Batch) -> None:
    header, rows = fields(element), element.findall("{*}Donnees_Point_Mesure")
    try:
        product, divisor = codes.measure(*(header.get(key, "") for key in _MEASURE))
        if not (step := header.get("Granularite", "")).isdecimal():
            raise ValueError(f"its Granularite {quoted(step)} is not a number of minutes")
        curve = batch.curve(to_prm(point), product, int(step))
    except ValueError as error:
        batch.reject(f"a curve of {quoted(point)}: {error}", max(1, len(rows)))
        return
    minutes, readings = [], []
    for row in rows:
        try:
            value = to_number(row.get("Valeur_Point"))
            minutes.append(times.minute(row.get("Horodatage", "")))
        except ValueError as error:
            batch.reject(f"{curve.series.point} {product}: {error}")
        else:
            readings.append((value and value / divisor, codes.quality(row.get("Statut_Point", ""))))
    unknown = untangle(minutes)
    for index, (start, reading) in enumerate(zip(minutes, readings, strict=True)):
        if index in unknown:
            curve.reject(start, UNKNOWN_PASS)
        else:
            curve.add(start, *reading)
