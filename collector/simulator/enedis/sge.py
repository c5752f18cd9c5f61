"""SGE's CommandeTransmissionDonneesInfraJ 1.0: the same order, in SOAP 1.1.

The client certificate is for the TLS server in front to demand. The error codes are Enedis's, and
their texts are made up.
"""

import re

from lxml import etree
from lxml.builder import E, ElementMaker

from collector.simulator.enedis.desk import OrderDesk
from collector.simulator.enedis.order import Holder, Order
from collector.simulator.enedis.rules import EnedisRules
from collector.simulator.messages import Refusal, Request, Response
from collector.simulator.service import Service

SGE_PATH = "/CommandeTransmissionDonneesInfraJ/v1.0"

_NAMESPACES = {
    "soap": "http://schemas.xmlsoap.org/soap/envelope/",
    "tec": "http://www.enedis.fr/sge/b2b/technique/v1.0",
    "ope": "http://www.enedis.fr/sge/b2b/commandertransmissiondonneesinfraj/v1.0",
}
_SOAP, _TEC, _OPE = (ElementMaker(namespace=n, nsmap={p: n}) for p, n in _NAMESPACES.items())
_MALFORMED, _NO_DIRECTION, _NO_CONSENT, _REPEATED = "SGT562", "SGT585", "SGT566", "SGT584"
_NO_CONTRACT, _NOT_THEIRS = "SGT471", "SGT472"
_TEXTS = {
    _MALFORMED: "La demande est mal formée.",
    _NO_DIRECTION: "La demande ne porte sur aucun sens.",
    _NO_CONSENT: "L'accord du client est nécessaire.",
    _REPEATED: "Une demande identique date de moins de 30 minutes.",
    _NO_CONTRACT: "Ce contrat n'existe pas.",
    _NOT_THEIRS: "Le demandeur n'est pas habilité sur ce contrat.",
    "SGT473": "Ce contrat n'est pas actif.",
    "SGT402": "Les conditions d'utilisation du service ne sont pas remplies.",
    "SGT500": "Une erreur technique est survenue.",
}


class Sge(Service[Order]):
    api = "enedis"

    def __init__(self, rules: EnedisRules, desk: OrderDesk) -> None:
        self._rules, self._desk = rules, desk

    def admit(self, request: Request) -> None:
        if request.media_type != "text/xml" or request.headers.get("soapaction") != '""':
            raise Refusal(status=415)
        [header] = _find(_parse(request), "soap:Header/tec:entete")
        _text(header, "version", r"1\.0")
        request.call.client_id = _text(header, "infoDemandeur/loginDemandeur")

    def read(self, request: Request) -> Order:
        [demand] = _find(
            _parse(request), "soap:Body/ope:commanderTransmissionDonneesInfraJ/demande"
        )
        [general], [access] = _find(demand, "donneesGenerales"), _find(demand, "accesDonnees")
        _text(general, "objetCode", "AME")
        prm, contract = _text(general, "pointId", "[0-9]{14}"), _text(general, "contratId")
        request.call.points = (prm,)
        _text(_parse(request), "soap:Header/tec:entete/infoFonctionnelles/pointId", prm)
        logins = (request.call.client_id, _text(general, "initiateurLogin"))
        if any(self._rules.contracts.get(login or "") != contract for login in logins):
            raise Refusal(
                _NOT_THEIRS if contract in self._rules.contracts.values() else _NO_CONTRACT
            )
        holders = tuple(map(_read_holder, _find(access, "declarationAccordClient", most=2)))
        flags = (_flag(access, name) for name in ("injection", "soutirage", "cdc", "idx", "ptd"))
        return Order(prm, holders, contract, *flags)

    def answer(self, request: Request, query: Order) -> Response:
        if not (query.production or query.consumption):
            raise Refusal(_NO_DIRECTION)
        if query.consent_error:
            raise Refusal(_NO_CONSENT)
        request_id = self._desk.take(request, query, if_repeated=_REPEATED)
        receipt = _TEC.acquittement(E.resultat("Succès", code="SGT200"))
        reply = _OPE.commanderTransmissionDonneesInfraJResponse(E.demandeId(request_id))
        return _respond(200, _SOAP.Header(receipt), _SOAP.Body(reply))

    def refuse(self, request: Request, refusal: Refusal) -> Response:
        if refusal.code is None:
            return Response.page(refusal.status or 500, f"Error {refusal.status}")
        text = _TEXTS.get(refusal.code, "Le point n'est pas éligible à ce service.")
        error = _TEC.erreur(E.resultat(text, code=refusal.code))
        fault = _SOAP.Fault(E.faultcode("soap:Server"), E.faultstring("Erreur"), E.detail(error))
        return _respond(500, _SOAP.Body(fault))


def _parse(request: Request) -> etree._Element:
    try:
        return etree.fromstring(request.body, etree.XMLParser(resolve_entities=False))
    except etree.XMLSyntaxError:
        raise Refusal(_MALFORMED) from None


def _find(parent: etree._Element, path: str, most: int = 1) -> list[etree._Element]:
    found = parent.findall(path, _NAMESPACES)
    if not 1 <= len(found) <= most:
        raise Refusal(_MALFORMED)
    return found


def _text(parent: etree._Element, path: str, pattern: str = ".{1,255}") -> str:
    text = _find(parent, path)[0].text or ""
    if not re.fullmatch(pattern, text):
        raise Refusal(_MALFORMED)
    return text


def _flag(parent: etree._Element, path: str) -> bool:
    return _text(parent, path, "true|false|1|0") in ("true", "1")


def _read_holder(declaration: etree._Element) -> Holder:
    is_person = declaration.find("personnePhysique") is not None
    name = "personnePhysique/nom" if is_person else "personneMorale/denominationSociale"
    agrees = _flag(declaration, "accordClient")
    return Holder(
        _text(declaration, name),
        production=_flag(declaration, "injection") and agrees,
        consumption=_flag(declaration, "soutirage") and agrees,
    )


def _respond(status: int, *parts: etree._Element) -> Response:
    body = etree.tostring(_SOAP.Envelope(*parts), xml_declaration=True, encoding="UTF-8")
    return Response(status, {"Content-Type": "text/xml; charset=utf-8"}, body)
