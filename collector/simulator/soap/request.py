"""Read a status request as strictly as the guide allows."""

import re
from collections import defaultdict
from dataclasses import dataclass

from lxml import etree

from collector.simulator.messages import Refusal, Request
from collector.simulator.soap.rules import (
    ACTIVE,
    MAX_POINTS,
    REACTIVE,
    RTE_EIC,
    SOAP_1_2,
    SoapRules,
    fault_code,
)
from collector.simulator.times import RESOLUTIONS, default_window, parse_minute

_NS = "{urn:iec62325.351:tc57wg16:451-5:statusrequestdocument:4:0}"
_BLOCKED_PREFIX = re.compile(
    rb"xmlns:(s|sc|scr|scri|scrip|script|frame|layer|style|link|div|embed|input)\s*="
)
_HEADER = {
    "mRID": r".{1,35}",
    "type": r"A59|A14",
    "sender_MarketParticipant.mRID": r"[0-9A-Z-]{16}",
    "sender_MarketParticipant.marketRole.type": r"A08|A20|A33",
    "receiver_MarketParticipant.mRID": RTE_EIC,
    "receiver_MarketParticipant.marketRole.type": r"A09",
    "createdDateTime": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ",
}


@dataclass(frozen=True, slots=True)
class StatusRequest:
    id: str
    sender: str
    role: str
    points: tuple[str, ...]
    products: tuple[str, ...]
    size: int
    start: int
    end: int


def read_request(request: Request, rules: SoapRules) -> StatusRequest:
    header, attributes = _read_document(request)
    points = [point for name in rules.point_attributes for point in attributes.pop(name, [])]
    products = attributes.pop("product", []) if rules.product_attribute else []
    resolutions = attributes.pop("resolution", ["PT1M"])
    starts, ends = attributes.pop("StartTime", []), attributes.pop("EndTime", [])
    require(not attributes, 29)
    require(len(resolutions) == 1, 21)
    require(resolutions[0] in RESOLUTIONS, 3)
    require(len(points) <= MAX_POINTS, 4)
    require(len(products) <= 2, 20)
    require(set(products) <= {ACTIVE, REACTIVE}, 26)
    require(len(starts) == len(ends) <= 1, 6)
    size = RESOLUTIONS[resolutions[0]]
    start, end = (
        (_minute(starts[0]), _minute(ends[0])) if starts else default_window(request.now, size)
    )
    return StatusRequest(
        id=header["mRID"],
        sender=header["sender_MarketParticipant.mRID"],
        role=header["sender_MarketParticipant.marketRole.type"],
        points=tuple(dict.fromkeys(points)),
        products=tuple(dict.fromkeys(products)) or (ACTIVE, REACTIVE),
        size=size,
        start=start,
        end=end,
    )


def require(condition: bool, fault: int) -> None:
    if not condition:
        raise Refusal(fault_code(fault))


def _minute(text: str) -> int:
    minute = parse_minute(text)
    if minute is None:
        raise Refusal(fault_code(2))
    return minute


def _read_document(request: Request) -> tuple[dict[str, str], dict[str, list[str]]]:
    if _BLOCKED_PREFIX.search(request.body):
        raise Refusal(status=407)
    if request.media_type != "application/soap+xml":
        raise Refusal(status=400)
    parser = etree.XMLParser(resolve_entities=False, remove_comments=True, remove_pis=True)
    try:
        envelope = etree.fromstring(request.body, parser)
    except etree.XMLSyntaxError:
        raise Refusal(fault_code(13)) from None
    document = envelope.find(f"{{{SOAP_1_2}}}Body/{_NS}StatusRequest_MarketDocument")
    if document is None or envelope.tag != f"{{{SOAP_1_2}}}Envelope":
        raise Refusal(fault_code(13))

    fields, components = document[: len(_HEADER)], document[len(_HEADER) :]
    require([field.tag for field in fields] == [_NS + name for name in _HEADER], 13)
    header = {name: field.text or "" for name, field in zip(_HEADER, fields, strict=True)}
    require(all(re.fullmatch(_HEADER[name], text) for name, text in header.items()), 13)
    require(bool(components), 13)

    attributes = defaultdict(list)
    for component in components:
        require(component.tag == f"{_NS}AttributeInstanceComponent", 13)
        require([part.tag for part in component] == [f"{_NS}attribute", f"{_NS}attributeValue"], 13)
        name, value = ((part.text or "").strip() for part in component)
        if name or value:  # The schema demands one component, so a blank one means "defaults".
            attributes[name].append(value)
    return header, attributes
