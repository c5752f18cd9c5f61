"""An IFJ document, in JSON or in XML.

**The JSON layout is made up**: Enedis does not publish the real one. The XML follows Enedis's
schema, which leaves open the names of the measures, their units and their dates: those are made up.
"""

import json
from datetime import datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring
from zoneinfo import ZoneInfo

from collector.simulator.enedis.order import Order
from collector.simulator.enedis.rules import Status
from collector.simulator.enedis.sites import Sites
from collector.simulator.times import moment_of

_WARNING = "Simulated data in a made-up layout. Enedis's real documents differ."

# For each product: the list that holds its curve, its direction, its quantity and its unit.
_CURVES = {
    "active_withdrawn": ("courbes", "CONS", "PA", "kW"),
    "active_injected": ("courbes", "PROD", "PA", "kW"),
    "inductive_withdrawn": ("autresCourbes", "CONS", "PRI", "kvar"),
    "capacitive_injected": ("autresCourbes", "PROD", "PRC", "kvar"),
    "voltage": ("autresCourbes", None, "E", "V"),
}

IFJ_MAPPING: dict[str, Any] = {
    "status": "etat.code",
    "step_seconds": "compteur.pasIntegrationCdc",
    "stamp": "end",
    "read_at": "demande.date",
    "indexes": "index[].{time: d, quantity: 'EA', direction: sens, time_class: classe, value: v}",
    "tariff": (
        "parametresTarifaires."
        "[{name: 'posteCourant', value: posteCourant}, {name: 'preavis', value: preavis}]"
    ),
    "curves": {
        "active_withdrawn": "courbes[?sens=='CONS'].points[].{time: d, value: v}",
        "active_injected": "courbes[?sens=='PROD'].points[].{time: d, value: v}",
        "inductive_withdrawn": "autresCourbes[?grandeur=='PRI'].points[].{time: d, value: v}",
        "capacitive_injected": "autresCourbes[?grandeur=='PRC'].points[].{time: d, value: v}",
        "voltage": "autresCourbes[?grandeur=='E'].points[].{time: d, value: v}",
    },
}
"""The `ifj` table of the settings that reads the JSON form."""

IFJ_MAPPINGS: dict[str, dict[str, Any]] = {
    "json": IFJ_MAPPING,
    "xml": {
        "stamp": "end",
        "indexes": (
            "ResultatOperation[?CodeOperation=='INDEX'][].Mesure[].{time: Date, quantity: Nom, "
            "direction: Categorie, time_class: Periode, value: text, unit: Unite}"
        ),
        "tariff": "ResultatOperation[?CodeOperation=='TARIF'][].Mesure[].{name: Nom, value: text}",
        "curves": {
            product: f"ResultatOperation[].Structure[?Nom=='{quantity}'"
            + (f" && Categorie=='{direction}'" if direction else "")
            + "][].Mesure[].{time: Date, value: text}"
            for product, (_, direction, quantity, _) in _CURVES.items()
        },
    },
}
"""The same, for each form."""

_REPORTS = {
    "REALISEE": "REALISE",
    "PARTIEL": "ERREUR_OPG",
    "ECHEC": "ERREUR_APPEL",
    "NON_RECEVABLE": "ERREUR_DP",
}


def write_file(
    request_id: str,
    order: Order,
    at: datetime,
    status: Status,
    sites: Sites,
    step: timedelta,
    form: str,
) -> bytes:
    document = _document(request_id, order, at, status, sites, step)
    return _as_xml(document) if form == "xml" else json.dumps(document).encode()


def _document(
    request_id: str, order: Order, at: datetime, status: Status, sites: Sites, step: timedelta
) -> dict[str, Any]:
    """The 24 hours before `at`. PARTIEL holds the first twelve, and a failure holds none."""
    document: dict[str, Any] = {
        "avertissement": _WARNING,
        "demande": {"id": request_id, "date": _local(at)},
        "etat": {"code": status},
        "compteur": {"prm": order.prm, "pasIntegrationCdc": int(step.total_seconds())},
    }
    if status in ("ECHEC", "NON_RECEVABLE"):
        return document
    asked = {"CONS": order.consumption, "PROD": order.production, None: True}
    if order.load_curve:
        start = at - (at - moment_of(0)) % step - timedelta(hours=24)
        end = start + timedelta(hours=12 if status == "PARTIEL" else 24)
        rows = list(sites.rows(order.prm, start, end))
        for product, (section, direction, quantity, unit) in _CURVES.items():
            if asked[direction]:
                points = [
                    {"d": _local(row.ts + step), "v": row.value}
                    for row in rows
                    if row.product == product
                ]
                document.setdefault(section, []).append(
                    {"sens": direction, "grandeur": quantity, "unite": unit, "points": points}
                )
    if order.index:
        document["index"] = [
            {"sens": direction, "classe": time_class, "unite": "kWh", "d": _local(at), "v": energy}
            for direction, total in sites.indexes(order.prm, at).items()
            if asked[direction]
            for time_class, energy in [
                (None, total),
                ("HCH", total // 3),
                ("HPH", total - total // 3),
            ]
        ]
    if order.tariff and order.consumption:
        document["parametresTarifaires"] = {"posteCourant": "HPH", "preavis": False}
    return document


def _as_xml(document: dict[str, Any]) -> bytes:
    """The same facts as a CRDemandePonctuelle, whose dates are those of Paris with no offset."""
    date = document["demande"]["date"][:19]
    root = Element(
        "CRDemandePonctuelle",
        IdDemande=document["demande"]["id"],
        CRDemande=_REPORTS[document["etat"]["code"]],
        IdIDC="00000001",
        Emetteur="SIMULATOR",
        Destinataire="COLLECTOR",
        VersionLogiciel="made-up measures",
        DateDocument=date,
        DateReleve=date,
        IdentifiantPRM=document["compteur"]["prm"],
    )

    def operation(code: str) -> Element:
        return SubElement(root, "ResultatOperation", CodeOperation=code, Rang=str(len(root) + 1))

    def measure(parent: Element, value: object, **labels: str | None) -> None:
        stated = {name: label for name, label in labels.items() if label}
        SubElement(parent, "Mesure", stated).text = (
            str(value).lower() if value is False else str(value)
        )

    for curve in document.get("courbes", []) + document.get("autresCourbes", []):
        structure = SubElement(operation("COURBE"), "Structure", Nom=curve["grandeur"])
        if curve["sens"]:
            structure.set("Categorie", curve["sens"])
        for point in curve["points"]:
            measure(structure, point["v"], Nom="P", Date=point["d"][:19], Unite=curve["unite"])
    if "index" in document:
        parent = operation("INDEX")
        for index in document["index"]:
            labels = {"Categorie": index["sens"], "Periode": index["classe"], "Unite": "Wh"}
            measure(parent, 1000 * index["v"], Nom="EA", Date=date, **labels)
    if "parametresTarifaires" in document:
        parent = operation("TARIF")
        for name, value in document["parametresTarifaires"].items():
            measure(parent, value, Nom=name)
    return bytes(tostring(root, "UTF-8", xml_declaration=True))


def _local(moment: datetime) -> str:
    return moment.astimezone(ZoneInfo("Europe/Paris")).isoformat(timespec="seconds")
