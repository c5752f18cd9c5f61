"""Read the body of a request for data, in which every field is mandatory and is a string."""

import json
import re
from dataclasses import dataclass
from typing import NamedTuple

from collector.simulator.enedis.oauth import INVALID_REQUEST
from collector.simulator.messages import Refusal

_TEXT, _FLAG = r"(?s)\s*\S.*", r"true|false"
_FIELDS = {
    "usage_point_Id": r"[0-9]{14}",
    "contact_canal_id": _TEXT,
    "production": _FLAG,
    "consumption": _FLAG,
    "load_curve": _FLAG,
    "index": _FLAG,
    "dynamic_tarification_parameters": _FLAG,
}
_HOLDER_FIELDS = {
    "holder_name": _TEXT,
    "production_agreement": _FLAG,
    "consumption_agreement": _FLAG,
}


class Holder(NamedTuple):
    name: str
    production: bool
    consumption: bool


@dataclass(frozen=True, slots=True)
class Order:
    prm: str
    holders: tuple[Holder, ...]
    channel: str
    production: bool
    consumption: bool
    load_curve: bool
    index: bool
    tariff: bool

    @property
    def consent_error(self) -> str | None:
        """The guide's code for an order that names no direction, or one without consent."""
        if not (self.production or self.consumption):
            return "ADAM-ERR0116"
        if self.production and not any(holder.production for holder in self.holders):
            return "ADAM-ERR0117"
        if self.consumption and not any(holder.consumption for holder in self.holders):
            return "ADAM-ERR0118"
        return None


def read_order(body: bytes) -> Order:
    try:
        document = json.loads(body)
    except ValueError:
        raise Refusal(INVALID_REQUEST) from None
    match document:
        case {"holder_agreement_declaration": [_, *_] as holders, **others}:
            fields = _strings(others, _FIELDS)
            return Order(
                prm=fields["usage_point_Id"],
                holders=tuple(map(_read_holder, holders)),
                channel=fields["contact_canal_id"],
                production=fields["production"] == "true",
                consumption=fields["consumption"] == "true",
                load_curve=fields["load_curve"] == "true",
                index=fields["index"] == "true",
                tariff=fields["dynamic_tarification_parameters"] == "true",
            )
    raise Refusal(INVALID_REQUEST)


def _read_holder(holder: object) -> Holder:
    fields = _strings(holder, _HOLDER_FIELDS)
    return Holder(
        name=fields["holder_name"],
        production=fields["production_agreement"] == "true",
        consumption=fields["consumption_agreement"] == "true",
    )


def _strings(fields: object, patterns: dict[str, str]) -> dict[str, str]:
    if not isinstance(fields, dict) or fields.keys() != patterns.keys():
        raise Refusal(INVALID_REQUEST)
    for name, value in fields.items():
        if not isinstance(value, str) or not re.fullmatch(patterns[name], value):
            raise Refusal(INVALID_REQUEST)
    return fields
