"""The request: ENTSO-E's status request document, in a SOAP 1.2 envelope."""

from datetime import UTC, datetime

from lxml import etree
from lxml.builder import ElementMaker

from collector.model.calls import Call
from collector.model.time import to_text
from collector.rte.settings import SoapSettings

_ENVELOPE = "http://www.w3.org/2003/05/soap-envelope"
_DOCUMENT = "urn:iec62325.351:tc57wg16:451-5:statusrequestdocument:4:0"
_RTE = "10XFR-RTE------Q"
# The guide spells it both ways.
POINT_ATTRIBUTES = ("marketEvaluationPoint.mRID", "marketEvalutationPoint.mRID")


def envelope(
    settings: SoapSettings, call: Call, point_attribute: str, request_id: str, now: datetime
) -> bytes:
    # RTE's proxy answers 407 to the prefix "s", and to a dozen others.
    soap = ElementMaker(namespace=_ENVELOPE, nsmap={"soapenv": _ENVELOPE})
    tag = ElementMaker(namespace=_DOCUMENT, nsmap={None: _DOCUMENT})
    # No product is named: both are the default, and F29's list of attributes leaves it out.
    attributes = [
        ("resolution", settings.resolution),
        ("StartTime", to_text(call.window.start)),
        ("EndTime", to_text(call.window.end)),
        *((point_attribute, point) for point in call.points),
    ]
    document = tag.StatusRequest_MarketDocument(
        tag.mRID(request_id),
        tag.type("A59"),
        tag("sender_MarketParticipant.mRID", settings.sender_eic, codingScheme="A01"),
        tag("sender_MarketParticipant.marketRole.type", settings.sender_role),
        tag("receiver_MarketParticipant.mRID", _RTE, codingScheme="A01"),
        tag("receiver_MarketParticipant.marketRole.type", "A09"),
        tag.createdDateTime(f"{now.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"),
        *(
            tag.AttributeInstanceComponent(tag.attribute(name), tag.attributeValue(value))
            for name, value in attributes
        ),
    )
    message = soap.Envelope(soap.Header(), soap.Body(document))
    return etree.tostring(message, xml_declaration=True, encoding="UTF-8")
