"""R50, the load curves of Linky meters, in XML. They are of consumption, and in watts."""

from collector.enedis.formats import codes, stamps
from collector.enedis.formats.curves import Rows, every
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.contents import Part
from collector.model.values import Product
from collector.parsing.scalars import to_number, to_prm
from collector.parsing.times import Times, created_at
from collector.parsing.xml import Element, fields, iter_xml, local_name


def _read(file: File, part: Part, batch: Batch) -> None:
    stamps.decide(part, file.instructions.stamp, stamps.of_flow("R50"))
    times, step = Times(), ""
    for element in iter_xml(file.body, "En_Tete_Flux", "PRM"):
        if local_name(element) == "En_Tete_Flux":
            header = fields(element)
            step = header.get("Pas_Publication", "")
            batch.stated_at = created_at(header.get("Date_Creation"))
        elif local_name(element) == "PRM":
            _read_meter(element, step, times, batch)
            element.clear()


def _read_meter(meter: Element, stated_step: str, times: Times, batch: Batch) -> None:
    prm, found = meter.findtext("{*}Id_PRM", ""), meter.findall(".//{*}PDC")
    try:
        step = codes.step("Pas_Publication", stated_step)
        rows = Rows(to_prm(prm), Product.ACTIVE_WITHDRAWN, 1000)
    except ValueError as error:
        batch.reject(f"a curve: {error}", max(1, len(found)))
        return
    for row in map(fields, found):
        try:
            time, value = times.minute(row.get("H", "")), to_number(row.get("V"))
            rows.add(time, value, codes.quality("B", row.get("IV", "")))
        except ValueError as error:
            batch.reject(f"{rows.point}: {error}")
    rows.load(batch, every(step, "end"))


FORMAT = Format("Enedis R50", lambda file: file.root == "R50", _read)
