"""Infra-J's own document, in XML or JSON: what it answers, and which mapping fits it."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from collector.enedis.formats import draft
from collector.enedis.formats.codes import text
from collector.enedis.formats.mapping import MappingReader
from collector.enedis.formats.r6x import flow_of, objects
from collector.enedis.formats.settings import IfjMapping
from collector.files.formats import File, Format
from collector.model.batch import Batch
from collector.model.contents import DocumentState, Part
from collector.model.errors import one_line
from collector.parsing.scalars import to_prm
from collector.parsing.times import created_at
from collector.parsing.xml import as_json

NO_MAPPING = (
    "no mapping says where its curves are. Run `collector inspect` on it, "
    "write [sources.<name>.ifj], then reload the daemon or run `collector replay`"
)

_NAME = re.compile(r"(?i)(?<![a-z])IFJ_([a-z0-9-]{1,64})_([0-9]{14})(?![0-9])", re.ASCII)
_SUCCESSES = ("", "REALISEE", "REALISE")
_FAILURES = ("ECHEC", "ÉCHEC", "NON_RECEVABLE")


def identify(name: str) -> tuple[str | None, str | None]:
    """The request's id and the PRM in ENEDIS_IFJ_<request id>_<PRM>_<timestamp>.zip."""
    found = _NAME.search(name)
    return (found[1], found[2]) if found else (None, None)


def _is_ifj(file: File) -> bool:
    if not (file.is_json or file.is_xml):
        return False
    if re.search(r"(?i)(?<![a-z])IFJ(?![a-z])", f"{file.names} {flow_of(file.json)}"):
        return True
    if file.mentions("pasIntegrationCdc") or file.mentions("CRDemande"):
        return True
    # A mapping that finds values in it shows what it is, whatever its name.
    batch = Batch(datetime.now(UTC))
    if file.is_json:
        _read(file, Part(file.name, json=file.json), batch)
    return not batch.is_empty


def _read(file: File, part: Part, batch: Batch) -> None:
    part.is_ifj = True
    if file.is_xml:
        part.json = as_json(file.body)
    report = part.json if isinstance(part.json, dict) and "CRDemande" in part.json else {}
    _identify_report(report, part, batch)
    if _is_failure(part, report, ""):
        return
    mappings = [m for m in file.instructions.mappings if isinstance(m, IfjMapping)]
    why = NO_MAPPING
    for mapping in mappings:
        try:
            _apply(MappingReader(mapping, part, batch), report, file)
            return
        except ValueError as error:
            why = f"the mapping does not fit: {error}. Compare it with `collector inspect`"
            batch.clear()
    asked = file.instructions.asked.get(part.point or "", ("load_curve",))
    if "load_curve" in asked or any(m.indexes or m.tariff for m in mappings):
        part.state, part.detail = DocumentState.UNMAPPED, why
    else:
        part.state = DocumentState.STORED


def _identify_report(report: dict[str, Any], part: Part, batch: Batch) -> None:
    """The XML form says itself what it answers."""
    part.request_id = one_line(text(report.get("IdDemande")), 64) or part.request_id
    batch.stated_at = created_at(text(report.get("DateDocument")))
    with suppress(ValueError):
        part.point = to_prm(report.get("IdentifiantPRM"))


def _is_failure(part: Part, report: dict[str, Any], mapped_status: str) -> bool:
    """Note the status, and say whether the request brought nothing."""
    status = one_line(mapped_status or text(report.get("CRDemande")), 40).upper()
    cause = one_line(text(report.get("CauseErreur")), 200)
    part.detail = None
    if status not in _SUCCESSES:
        part.note(f"Enedis's status is {status}" + (f" ({cause})" if cause else ""))
    # One operation may fail while the others bring their measures.
    results = list(objects(report, "ResultatOperation"))
    holders = results + [structure for r in results for structure in objects(r, "Structure")]
    has_measures = any("Mesure" in holder for holder in holders)
    if status in _FAILURES or (report and status.startswith("ERREUR") and not has_measures):
        part.state, part.failed = DocumentState.STORED, True
    return part.failed


def _apply(reader: MappingReader, report: dict[str, Any], file: File) -> None:
    """A ValueError says why the mapping does not fit."""
    part, batch = reader.part, reader.batch
    reader.read_point()
    status = reader.status() or text(report.get("CRDemande")).upper()
    if _is_failure(part, report, status):
        return
    asked = file.instructions.asked.get(part.point or "")
    is_partial = status == "PARTIEL" or status.startswith("ERREUR")
    reader.read_curves()
    has_curves = any(value is not None for curve in batch for value, _ in curve.readings.values())
    if not has_curves:
        if batch.reasons:
            raise ValueError(batch.reasons[0])
        # With no number at all, a wrong path is far likelier than a meter that has nothing.
        is_expected = draft.has_curve(part.json) if asked is None else "load_curve" in asked
        if is_expected and not is_partial:
            raise ValueError("its curves find no value")
    read_at = text(report.get("DateReleve")) or text(report.get("DateDocument"))
    for data, key in (("index", "indexes"), ("tariff", "tariff")):
        if not reader.read_rows(key, read_at) and data in (asked or ()) and not is_partial:
            part.note(f"the mapping's {key} finds nothing in it")
    if not (has_curves or batch.indexes or batch.tariff_parameters or is_partial):
        raise ValueError(next(iter(batch.reasons), "its paths find no value"))
    part.state = DocumentState.STORED if batch.is_empty else DocumentState.LOADED


FORMAT = Format("Enedis IFJ", _is_ifj, _read)
