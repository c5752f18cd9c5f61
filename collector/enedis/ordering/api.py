"""The messages of Infra-J's REST API: the login, its tokens, and the order for a meter's data."""

import hashlib
import json
import re
from dataclasses import replace
from urllib.parse import parse_qs, urlencode, urljoin, urlsplit

from collector.enedis.meters import Meter
from collector.enedis.ordering.service import AlreadyPending
from collector.enedis.settings import EnedisApiSettings
from collector.model.calls import CallFailure, Fault
from collector.model.errors import UsageError, one_line, quoted
from collector.net.http import Reply, Request
from collector.parsing.json import json_object

_ALREADY_PENDING = "ADAM-ERR0110"

_HOLDER = "check that this SIREN holds the meter's contract"
_INELIGIBLE = {
    "ADAM-ERR0007": "the point is not in service yet",
    "ADAM-ERR0010": "its metering is not standard",
    "ADAM-ERR0011": "it is a short-term temporary connection",
    "ADAM-ERR0012": "the point is cut off",
    "ADAM-ERR0013": "the point is on a producer's contract",
    "ADAM-ERR0019": "it is a notional point that groups others: list their PRMs instead",
    "ADAM-ERR0023": "its meter cannot be read remotely: ask Enedis for a visit",
    "ADAM-ERR0024": "its metering installation is blocked",
    "ADAM-ERR0059": "the point has no supply",
    "ADAM-ERR0067": f"Enedis cannot tell who holds it: {_HOLDER}",
    "ADAM-ERR0094": "the point's supply is limited",
    "ADAM-ERR0106": "its meter is not read through an IP box",
    "ADAM-ERR0109": f"your company has no active role on it: {_HOLDER}",
    "ADAM-ERR0111": "its contract is in a system that Infra-J does not serve",
    "ADAM-ERR0112": "this type of meter does not have that data: ask for less in `data`",
    "ADAM-ERR0115": "its meter is not a PME-PMI, ICE, ICE4Q or SAPHIR",
    "ADAM-ERR0116": "no direction was named: check `directions`",
    "ADAM-ERR0117": "production needs its holder's consent: check `holders`",
    "ADAM-ERR0118": "consumption needs its holder's consent: check `holders`",
    "ADAM-ERR0120": f"your company is not its referent: {_HOLDER}",
}


def client_of(settings: EnedisApiSettings) -> str:
    """Whom a login belongs to. Tokens from one host or application are never sent to another."""
    addresses = map(urlsplit, (_token_url(settings), settings.order_url))
    origins = dict.fromkeys(f"{address.scheme}://{address.netloc}" for address in addresses)
    grant = [] if settings.needs_login else [settings.grant]
    owner = " ".join([*origins, settings.client_id, *grant])
    return hashlib.sha256(owner.encode()).hexdigest()[:16]


def login_url(settings: EnedisApiSettings) -> str:
    query = {
        "client_id": settings.client_id,
        "response_type": "code",
        "redirect_uri": settings.redirect_uri,
        "user_type": "both",
    }
    return f"{settings.under_url('oauth2/authorize')}?{urlencode(query)}"


def code_in(pasted: str) -> str:
    """The authorisation code, given bare or within the address that the browser was sent to."""
    code = pasted.strip().strip("\"'<>")
    if re.search(r"://|[?&]|^code=", code):
        query = parse_qs(code.partition("#")[0].rpartition("?")[2].replace("+", "%2B"))
        if "error" in query:
            raise UsageError(f"Enedis refused the login with {quoted(query['error'][0])}: retry.")
        code = query.get("code", [""])[0]
    if not re.fullmatch(r"[!-~]{1,4096}", code):
        raise UsageError("There is no code in that. Paste the address that ends with ?code=….")
    return code


def exchange_code(settings: EnedisApiSettings, code: str) -> Request:
    return _token_request(settings, grant_type="authorization_code", code=code)


def renew(settings: EnedisApiSettings, refresh_token: str | None) -> Request:
    if settings.needs_login and refresh_token:
        return _token_request(settings, grant_type="refresh_token", refresh_token=refresh_token)
    return _token_request(settings, grant_type="client_credentials")


def revoke(settings: EnedisApiSettings, token: str, kind: str) -> Request:
    form = {"token": token, "token_type_hint": kind}
    return _form(urljoin(_token_url(settings), "revoke"), form, token)


def terms(settings: EnedisApiSettings, meter: Meter) -> bytes:
    return client_of(settings).encode() + _order(settings, meter)


def ask(settings: EnedisApiSettings, meter: Meter, token: str) -> Request:
    headers = {
        "Authorization": f"Bearer {token}",
        "Content-Type": "application/json",
        "Accept": "application/json",
    }
    secrets = (token, settings.client_secret.get_secret_value())
    return Request("POST", settings.order_url, headers, _order(settings, meter), secrets)


def read_answer(reply: Reply) -> str:
    """The request's id. Raises a CallFailure."""
    document = {key.lower(): value for key, value in json_object(reply.body).items()}
    code = one_line(document.get("error") or "", 40)
    described = one_line(document.get("error_description") or "no reason given", 200).rstrip(".")
    if reply.status in (401, 403):
        raise CallFailure(
            Fault.TOKEN_EXPIRED, code or f"HTTP_{reply.status}", "the token was refused"
        )
    # What a 429 or a 5xx says in its body varies, so its status decides.
    if reply.status < 500 and reply.status != 429:
        if code.upper() == _ALREADY_PENDING:
            text = "Enedis already has this request, from less than 30 minutes ago"
            raise AlreadyPending(Fault.POINT_REFUSED, _ALREADY_PENDING, text)
        if code.upper().startswith("ADAM"):
            raise CallFailure(Fault.POINT_REFUSED, code, _INELIGIBLE.get(code.upper(), described))
        if reply.status == 400:
            text = f"{described}: check prm, holders and contact_channel"
            raise CallFailure(Fault.BAD_REQUEST, code or "HTTP_400", text)
    if reply.status in (404, 410) or 300 <= reply.status < 400:
        text = "the API is not at this address, and may have moved: check url and request_url"
        raise replace(reply.refusal(), text=text)
    if not 200 <= reply.status < 300:
        raise reply.refusal()
    request_id = document.get("request_id")
    if type(request_id) in (str, int) and re.fullmatch(r"[!-~]{1,64}", str(request_id).strip()):
        return str(request_id).strip()
    raise CallFailure(Fault.UNREADABLE, "unreadable", "the reply holds no request_Id")


def _token_url(settings: EnedisApiSettings) -> str:
    return settings.token_url or settings.under_url("oauth2/token")


def _token_request(settings: EnedisApiSettings, **grant: str) -> Request:
    secret, url = settings.client_secret.get_secret_value(), _token_url(settings)
    if settings.needs_login:
        url += ("&" if "?" in url else "?") + urlencode({"redirect_uri": settings.redirect_uri})
    # The refresh token is not blanked out of the reply, which may rightly hold the same one.
    return _form(url, {"client_id": settings.client_id, "client_secret": secret, **grant}, secret)


def _form(url: str, form: dict[str, str], *secrets: str) -> Request:
    headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
    return Request("POST", url, headers, urlencode(form).encode(), secrets)


def _order(settings: EnedisApiSettings, meter: Meter) -> bytes:
    def flag(value: bool) -> str:
        return "true" if value else "false"

    holders = [
        {
            "holder_name": holder.name,
            "production_agreement": flag(holder.production),
            "consumption_agreement": flag(holder.consumption),
        }
        for holder in meter.holders
    ]
    order = {
        "usage_point_Id": meter.prm,
        "holder_agreement_declaration": holders,
        "contact_canal_id": settings.contact_channel,
        "production": flag("production" in meter.asked),
        "consumption": flag("consumption" in meter.asked),
        "load_curve": flag("load_curve" in meter.data),
        "index": flag("index" in meter.data),
        "dynamic_tarification_parameters": flag("tariff" in meter.data),
    }
    return json.dumps(order).encode()
