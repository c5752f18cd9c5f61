"""Enedis's files that hold nothing to load. They are named for what they are, and kept."""

import re

from collector.enedis.formats import portal
from collector.enedis.formats.codes import skeleton
from collector.enedis.formats.r6x import flow_of
from collector.enedis.formats.sheets import TIME, first_row
from collector.files.formats import File, Format
from collector.model import limits
from collector.model.batch import Batch
from collector.model.contents import DocumentState, Part
from collector.parsing.xml import as_json, check_xml

_FLOWS = {
    "R15": "the readings that bill small meters",
    "R17": "the readings that bill meters above 36 kVA",
    "R151": "Linky's daily indexes, for suppliers",
    "R65": "daily energies",
    "R66": "daily peak powers",
    "R67": "the measures used for billing",
    "C12": "contractual data",
    "C15": "contractual data",
    "C68": "technical and contractual data",
    "F12": "billing details",
    "F15": "billing details",
}
_DESCRIPTIONS = {
    **{code: f"Enedis's flow {code} ({holds})" for code, holds in _FLOWS.items()},
    "SGE reply": "a web service's answer (an SGE reply)",
    "Data Connect": "an answer of Enedis's Data Connect",
    "historique": "a historique of other measures than a load curve or indexes",
    "portal export": "a portal export of other measures than a load curve",
}
_CODE = r"(?<![A-Za-z0-9])([RCF][0-9]{2,3})[A-Z]?(?![A-Za-z0-9])"


def _flow(file: File) -> str | None:
    """By its content."""
    found = (
        _xml_flow(file) if file.is_xml else _json_flow(file) if file.is_json else _csv_flow(file)
    )
    return found if found in _DESCRIPTIONS else None


def _xml_flow(file: File) -> str | None:
    if re.search(r"(enedis|erdf)\.fr/sge/", file.head) and file.root.endswith(
        ("Envelope", "Response")
    ):
        return "SGE reply"
    if stated := re.search(rf"Identifiant_Flux>\s*{_CODE}", file.head):
        return stated[1]
    return "R17" if file.root == "Index_C2_C3_C4" else file.root


def _json_flow(file: File) -> str | None:
    first = file.json[0] if isinstance(file.json, list) and file.json else file.json
    keys = first.keys() if isinstance(first, dict) else set()
    if keys & {"meter_reading", "usage_points"} or (
        "customer" in keys and "usage_point" in file.head
    ):
        return "Data Connect"
    if "idPrm" in keys and keys & {
        "donneesGenerales",
        "situationAlimentation",
        "situationsContractuelles",
    }:
        return "C68"
    return flow_of(file.json).rstrip("AB")


def _csv_flow(file: File) -> str | None:
    cells = first_row(file)

    def cell(label: str) -> str:
        return cells.get(skeleton(label), "").strip().upper()

    if portal.is_export(file):
        return "portal export"
    if cell("Type de données"):
        kind = cell("Type de données")
        is_loaded = "COURBE" in kind or kind == "INDEX" or file.mentions("Courbe")
        return None if is_loaded else "historique"
    if cell("Quantité"):
        return "R67"
    if TIME in cells and not cell("Pas").startswith("PT"):
        if cell("Grandeur physique").startswith("PMA"):
            return "R66"
        return "R65" if cell("Unité").endswith("H") else None
    return None


def _named_flow(file: File) -> str | None:
    named = (code for code in re.findall(_CODE, file.name.upper()) if code in _FLOWS)
    return next(named, None) if re.search(r"(?i)enedis|erdf|^17X", file.names) else None


def _is_from_enedis(file: File) -> bool:
    if not file.is_json:
        return bool(_named_flow(file))
    by_its_route = file.instructions.delivered or file.encrypted or "enedis" in file.names.lower()
    return by_its_route or "mesures" in file.json


def _keep(file: File, part: Part, _: Batch) -> None:
    if file.is_xml and len(file.body) <= limits.DOCUMENT_BYTES:
        part.json = as_json(file.body)
    elif file.is_xml:
        check_xml(file.body)
    part.state = DocumentState.STORED
    if flow := _flow(file) or _named_flow(file):
        part.format, part.is_unsupported = f"Enedis {flow}", True
        part.detail = f"it is {_DESCRIPTIONS[flow]}, which collector does not load"
    else:
        part.detail = "it is JSON in which collector finds no load curve and no index"


KNOWN = Format("Enedis flow", lambda file: bool(_flow(file)), _keep)
UNKNOWN = Format("Enedis JSON of an unknown flow", _is_from_enedis, _keep, is_last_resort=True)
