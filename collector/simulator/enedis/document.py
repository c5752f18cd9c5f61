"""An IFJ document. **Its layout is made up**: Enedis does not publish the real one."""

from datetime import datetime, timedelta
from typing import Any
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
    "curves": {
        "active_withdrawn": "courbes[?sens=='CONS'].points[].{time: d, value: v}",
        "active_injected": "courbes[?sens=='PROD'].points[].{time: d, value: v}",
        "inductive_withdrawn": "autresCourbes[?grandeur=='PRI'].points[].{time: d, value: v}",
        "capacitive_injected": "autresCourbes[?grandeur=='PRC'].points[].{time: d, value: v}",
        "voltage": "autresCourbes[?grandeur=='E'].points[].{time: d, value: v}",
    },
}
"""The `ifj` table of the settings that reads these documents."""


def write_document(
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
            {"sens": direction, "unite": "kWh", "d": _local(at), "v": energy}
            for direction, energy in sites.indexes(order.prm, at).items()
            if asked[direction]
        ]
    if order.tariff and order.consumption:
        document["parametresTarifaires"] = {"posteCourant": "HPH", "preavis": False}
    return document


def _local(moment: datetime) -> str:
    return moment.astimezone(ZoneInfo("Europe/Paris")).isoformat(timespec="seconds")
