"""R4Q, R4H and R4M load curves, in XML."""

from collector.enedis.formats import codes, stamps
from collector.enedis.formats.curves import Rows, every
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.contents import Part
from collector.model.errors import quoted
from collector.model.values import Stage
from collector.parsing.scalars import to_number, to_prm
from collector.parsing.times import Times, created_at
from collector.parsing.xml import Element, fields, iter_xml, local_name

_MEASURE = ("Grandeur_Metier", "Grandeur_Physique", "Unite_Mesure")


def _read(file: File, part: Part, batch: Batch) -> None:
    stamps.decide(part, file.instructions.stamp, stamps.of_flow("R4x"))
    times, stage = Times(), None
    for element in iter_xml(file.body, "Date_Creation", "Nature_De_Courbe_Demandee", "Corps"):
        if local_name(element) == "Date_Creation":
            batch.stated_at = created_at(element.text)
        elif local_name(element) == "Nature_De_Courbe_Demandee":
            stage = codes.stage(element.text or "")
        else:
            point = element.findtext("{*}Identifiant_PRM", "")
            for curve in element.iterfind("{*}Donnees_Courbe"):
                _read_curve(point, curve, stage, times, batch)
            element.clear()


def _read_curve(
    point: str, element: Element, stage: Stage | None, times: Times, batch: Batch
) -> None:
    header, found = fields(element), element.findall("{*}Donnees_Point_Mesure")
    try:
        product, divisor = codes.measure(*(header.get(key, "") for key in _MEASURE))
        step = codes.step("Granularite", header.get("Granularite", ""))
        rows = Rows(to_prm(point), product, divisor, stage)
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
    rows.load(batch, every(step, "start"))


FORMAT = Format("Enedis R4x", lambda file: file.is_xml and file.mentions("Donnees_Courbe"), _read)
