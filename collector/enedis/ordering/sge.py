"""The messages of SGE's service CommandeTransmissionDonneesInfraJ, in SOAP 1.1."""

import re
from dataclasses import replace

from lxml import etree
from lxml.builder import E, ElementMaker

from collector.enedis.meters import Holder, Meter
from collector.enedis.ordering.service import AlreadyPending, SourceRefused, WrongSetting
from collector.enedis.settings import SgeSettings
from collector.model.calls import CallFailure, Fault
from collector.model.errors import Unreadable, one_line
from collector.net.http import Reply, Request, new_request_id
from collector.parsing.xml import Element, iter_xml

_ENVELOPE = "http://schemas.xmlsoap.org/soap/envelope/"
_TECHNICAL = "http://www.enedis.fr/sge/b2b/technique/v1.0"
_OPERATION = "http://www.enedis.fr/sge/b2b/commandertransmissiondonneesinfraj/v{}"
_HEADERS = {"Content-Type": "text/xml; charset=utf-8", "SOAPAction": '""'}

# From Enedis.SGE.AX.0466. Any other code is a refusal of the meter.
_SUCCESS, _PENDING, TECHNICAL_ERROR, CONDITIONS_NOT_MET = "SGT200", "SGT584", "SGT500", "SGT402"
_WRONG_CONTRACT = ("SGT471", "SGT472", "SGT473")
_WRONG_SETTING = {"SGT562": "prm, holders and data", "SGT585": "directions", "SGT566": "holders"}


def terms(settings: SgeSettings, meter: Meter) -> bytes:
    return settings.origin.encode() + etree.tostring(_demand(settings, meter))


def ask(settings: SgeSettings, meter: Meter, *, consents: bool = True) -> Request:
    """Only a test case of the homologation may declare that there is no consent."""
    # Only the top element of the header and of the body is in a namespace.
    soap = ElementMaker(namespace=_ENVELOPE, nsmap={"soapenv": _ENVELOPE})
    technical = ElementMaker(namespace=_TECHNICAL, nsmap={"tec": _TECHNICAL})
    namespace = _OPERATION.format(settings.version)
    operation = ElementMaker(namespace=namespace, nsmap={"ope": namespace})
    request_id = new_request_id()
    header = technical.entete(
        E.version(settings.version),
        E.infoFonctionnelles(E.pointId(meter.prm)),
        E.infoDemandeur(E.loginDemandeur(settings.login), E.appelDemandeurId(request_id)),
    )
    demand = _demand(settings, meter, consents=consents)
    envelope = soap.Envelope(
        soap.Header(header), soap.Body(operation.commanderTransmissionDonneesInfraJ(demand))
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
    for result in root.iterfind(".//{*}resultat[@code]"):
        if (code := one_line(result.get("code"), 40)) != _SUCCESS:
            comment = root.findtext(".//{*}erreur/{*}commentaire", "")
            text = one_line(f"{result.text or ''} {comment}").rstrip(".") or "no reason given"
            return _reaction(code, text, status)
    if text := one_line(root.findtext(".//{*}Fault/{*}faultstring", "")).rstrip("."):
        return CallFailure(Fault.UNAVAILABLE, "soap_fault", text, status=status)
    return None


def _reaction(code: str, text: str, status: int) -> CallFailure:
    """SGE's own text is always shown."""
    if code == _PENDING:
        return AlreadyPending(Fault.BAD_REQUEST, code, text, status=status)
    if code in _WRONG_CONTRACT:
        remedy = "Check the source's `contract` and `login`"
        return SourceRefused(Fault.NOT_SUBSCRIBED, code, f"{text}. {remedy}", status=status)
    if code in _WRONG_SETTING:
        remedy = f"Check the meter's {_WRONG_SETTING[code]}, and reload"
        return WrongSetting(Fault.BAD_REQUEST, code, f"{text}. {remedy}", status=status)
    fault = Fault.UNAVAILABLE if code == TECHNICAL_ERROR else Fault.POINT_REFUSED
    return CallFailure(fault, code, text, status=status)


def _identity(holder: Holder) -> Element:
    if person := holder.person:
        first_name = [E.prenom(person.first_name)] if person.first_name else []
        return E.personnePhysique(E.nom(person.surname), *first_name)
    return E.personneMorale(E.denominationSociale(holder.name))


def _demand(settings: SgeSettings, meter: Meter, *, consents: bool = True) -> Element:
    def flag(name: str, value: bool) -> Element:
        return E(name, "true" if value else "false")

    # A holder who consents to nothing must not be declared as agreeing.
    declarations = [
        E.declarationAccordClient(
            flag("accordClient", consents),
            flag("injection", holder.production),
            flag("soutirage", holder.consumption),
            _identity(holder),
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
