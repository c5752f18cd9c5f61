"""The messages of SGE's service CommandeTransmissionDonneesInfraJ 1.0, in SOAP 1.1."""

import re
from dataclasses import replace

from lxml import etree
from lxml.builder import E, ElementMaker

from collector.enedis.meters import Meter
from collector.enedis.settings import SgeSettings
from collector.model.calls import CallFailure, Fault
from collector.model.errors import Unreadable, one_line
from collector.net.http import Reply, Request, new_request_id
from collector.parsing.xml import Element, iter_xml

_ENVELOPE = "http://schemas.xmlsoap.org/soap/envelope/"
_TECHNICAL = "http://www.enedis.fr/sge/b2b/technique/v1.0"
_OPERATION = "http://www.enedis.fr/sge/b2b/commandertransmissiondonneesinfraj/v1.0"
_HEADERS = {"Content-Type": "text/xml; charset=utf-8", "SOAPAction": '""'}
_SUCCESS, _TECHNICAL_ERROR = "SGT200", "SGT500"


def terms(settings: SgeSettings, meter: Meter) -> bytes:
    return settings.origin.encode() + etree.tostring(_demand(settings, meter))


def ask(settings: SgeSettings, meter: Meter) -> Request:
    # Only the top element of the header and of the body is in a namespace.
    soap = ElementMaker(namespace=_ENVELOPE, nsmap={"soapenv": _ENVELOPE})
    technical = ElementMaker(namespace=_TECHNICAL, nsmap={"tec": _TECHNICAL})
    operation = ElementMaker(namespace=_OPERATION, nsmap={"ope": _OPERATION})
    request_id = new_request_id()
    caller = E.infoDemandeur(E.loginDemandeur(settings.login), E.appelDemandeurId(request_id))
    envelope = soap.Envelope(
        soap.Header(technical.entete(E.version("1.0"), caller)),
        soap.Body(operation.commanderTransmissionDonneesInfraJ(_demand(settings, meter))),
    )
    body = etree.tostring(envelope, xml_declaration=True, encoding="UTF-8")
    return Request("POST", settings.url, _HEADERS, body, id=request_id)


def read_answer(reply: Reply) -> str:
    """The request's id. Raises a CallFailure."""
    try:
        *_, root = iter_xml(reply.body, "Envelope")
    except Unreadable:
        root = E.nothing()
    is_success = 200 <= reply.status < 300
    request_id = root.findtext(".//{*}demandeId", "").strip()
    if is_success and re.fullmatch(r"[!-~]{1,64}", request_id):
        return request_id
    # A SOAP fault comes with a 500. Any other error status is the gateway's, whatever its body.
    if (is_success or reply.status in (400, 500)) and (refusal := _fault(root, reply.status)):
        raise refusal
    if not is_success:
        raise refusal_of(reply)
    raise CallFailure(Fault.UNREADABLE, "unreadable", "the reply holds no demandeId")


def refusal_of(reply: Reply) -> CallFailure:
    """What an HTTP status means here, where there is no token."""
    if reply.status in (401, 403):
        text = "SGE refused the certificate: ask Enedis whether it is approved for this service"
        return replace(reply.refusal(), fault=Fault.BAD_CREDENTIALS, text=text)
    return reply.refusal()


def _fault(root: Element, status: int) -> CallFailure | None:
    """SGE publishes no list of this service's codes, so its own text is shown."""
    for result in root.iterfind(".//{*}resultat[@code]"):
        if (code := one_line(result.get("code"), 40)) != _SUCCESS:
            comment = root.findtext(".//{*}erreur/{*}commentaire", "")
            text = one_line(f"{result.text or ''} {comment}").rstrip(".") or "no reason given"
            fault = Fault.UNAVAILABLE if code == _TECHNICAL_ERROR else Fault.POINT_REFUSED
            return CallFailure(fault, code, text, status=status)
    if text := one_line(root.findtext(".//{*}Fault/{*}faultstring", "")).rstrip("."):
        return CallFailure(Fault.UNAVAILABLE, "soap_fault", text, status=status)
    return None


def _demand(settings: SgeSettings, meter: Meter) -> Element:
    def flag(name: str, value: bool) -> Element:
        return E(name, "true" if value else "false")

    # A holder who consents to nothing must not be declared as agreeing.
    declarations = [
        E.declarationAccordClient(
            flag("accordClient", True),
            flag("injection", holder.production),
            flag("soutirage", holder.consumption),
            E.personneMorale(E.denominationSociale(holder.name)),
        )
        for holder in meter.holders
        if holder.production or holder.consumption
    ]
    return E.demande(
        E.donneesGenerales(
            E.objetCode("AME"),
            E.pointId(meter.prm),
            E.initiateurLogin(settings.login),
            E.contratId(settings.contract),
        ),
        E.accesDonnees(
            *declarations,
            flag("injection", "production" in meter.asked),
            flag("soutirage", "consumption" in meter.asked),
            flag("cdc", "load_curve" in meter.data),
            flag("idx", "index" in meter.data),
            flag("ptd", "tariff" in meter.data),
        ),
    )
