"""R4Q, R4H and R4M load curves, in XML."""

from contextlib import suppress
from datetime import datetime

from collector.enedis.formats import codes
from collector.enedis.formats.curves import Rows, every
from collector.enedis.formats.times import Times
from collector.files.contents import Part
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.errors import quoted
from collector.model.time import PARIS
from collector.parsing.scalars import to_number, to_prm
from collector.parsing.xml import Element, fields, iter_xml, local_name

_MEASURE = ("Grandeur_Metier", "Grandeur_Physique", "Unite_Mesure")


def _read(file: File, _: Part, batch: Batch) -> None:
    times = Times()
    for element in iter_xml(file.body, "Date_Creation", "Corps"):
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
    header, found = fields(element), element.findall("{*}Donnees_Point_Mesure")
    try:
        product, divisor = codes.measure(*(header.get(key, "") for key in _MEASURE))
        if not (step := header.get("Granularite", "")).isdecimal():
            raise ValueError(f"its Granularite {quoted(step)} is not a number of minutes")
        rows = Rows(to_prm(point), product, divisor)
    except ValueError as error:
        batch.reject(f"a curve of {quoted(point)}: {error}", max(1, len(found)))
        return
    for row in found:
        try:
            value = to_number(row.get("Valeur_Point"))
            time = times.minute(row.get("Horodatage", ""))
            rows.add(time, value, codes.quality(row.get("Statut_Point", "")))
        except ValueError as error:
            batch.reject(f"{rows.point} {product}: {error}")
    rows.load(batch, every(int(step), "start"))


FORMAT = Format("Enedis R4x", lambda file: file.is_xml and file.mentions("Donnees_Courbe"), _read)
