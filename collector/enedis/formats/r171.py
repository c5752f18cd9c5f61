"""R171, the daily indexes of meters above 36 kVA, in XML."""

from collector.enedis.formats.registers import StatedRegister
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.contents import Part
from collector.model.errors import quoted
from collector.parsing.scalars import to_number, to_prm
from collector.parsing.times import Times, created_at
from collector.parsing.xml import Element, fields, iter_xml, local_name

_TAGS = ("grandeurPhysique", "grandeurMetier", "typeCalendrier", "codeClasseTemporelle", "unite")


def _read(file: File, _: Part, batch: Batch) -> None:
    times = Times()
    for element in iter_xml(file.body, "dateHeureCreation", "serieMesuresDatees"):
        if local_name(element) == "dateHeureCreation":
            batch.stated_at = created_at(element.text)
        elif local_name(element) == "serieMesuresDatees":
            _read_series(element, times, batch)
            element.clear()


def _read_series(series: Element, times: Times, batch: Batch) -> None:
    header, rows = fields(series), [fields(row) for row in series.iterfind(".//{*}mesureDatee")]
    prm = header.get("prmId", "")
    try:
        if header.get("type", "INDEX").upper() != "INDEX":
            raise ValueError(f"its type is {quoted(header['type'])}, not INDEX")
        register = StatedRegister(to_prm(prm), *(header.get(key, "") for key in _TAGS))
    except ValueError as error:
        batch.reject(f"an index of {quoted(prm)}: {error}", max(1, len(rows)))
        return
    for row in rows:
        try:
            read_at = times.moment(row.get("dateFin", ""))
            register.add(batch, read_at, to_number(row.get("valeur")))
        except ValueError as error:
            batch.reject(f"an index of {quoted(prm)}: {error}")


FORMAT = Format("Enedis R171", lambda file: file.root == "R171", _read)
