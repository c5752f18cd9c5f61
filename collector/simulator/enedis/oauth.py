"""Enedis's OAuth: an authorisation code, then a pair of tokens that each refresh replaces."""

from typing import TypeVar

from collector.simulator.access import Client, Tokens
from collector.simulator.enedis.rules import EnedisRules
from collector.simulator.messages import Api, Refusal, Request, Response
from collector.simulator.service import Service

Query = TypeVar("Query")

INVALID_REQUEST = "Invalid_request"
_STATUS_CODES = {
    401: "unauthorized_user",
    403: "unauthorized_user",
    429: "sla_exceeded",
    500: "technical_error",
    503: "service_unavailable",
}
_CODE_STATUSES = {code: status for status, code in _STATUS_CODES.items()}


class Grants:
    """What the endpoints share."""

    def __init__(self, clients: dict[str, Client], seed: int, rules: EnedisRules) -> None:
        self.clients = clients
        self.rules = rules
        self.codes = Tokens("code", seed)
        self.access = Tokens("access", seed)
        self.refresh = Tokens("refresh", seed)


class EnedisService(Service[Query]):
    api: Api = "enedis_token"

    def __init__(self, grants: Grants) -> None:
        self.grants = grants

    def refuse(self, request: Request, refusal: Refusal) -> Response:
        status = refusal.status or _CODE_STATUSES.get(refusal.code or "", 400)
        code = request.call.code = refusal.code or _STATUS_CODES.get(status)
        if code is None:
            return Response.page(status, f"Error {status}")
        return Response.json(status, {"error": code, "error_description": f"Refused as {code}."})

    def expire_tokens(self, request: Request) -> None:
        self.grants.access.revoke_all(request.call.client_id)

    def identify(self, request: Request, client_id: str) -> Client:
        client = self.grants.clients.get(client_id)
        if client is None:
            raise Refusal("invalid_client")
        request.call.client_id = client_id
        has_browser = request.form.get("grant_type") != "client_credentials"
        if has_browser and request.parameters.get("redirect_uri") != client.redirect_uri:
            raise Refusal(INVALID_REQUEST)
        return client


class Authorize(EnedisService[None]):
    """Stands for the browser, the login and the CAPTCHA: it redirects at once, with no `state`."""

    method = "GET"

    def admit(self, request: Request) -> None:
        self.identify(request, request.parameters.get("client_id", ""))

    def read(self, request: Request) -> None:
        parameters = request.parameters
        if (parameters.get("response_type"), parameters.get("user_type")) != ("code", "both"):
            raise Refusal(INVALID_REQUEST)

    def answer(self, request: Request, query: None) -> Response:
        parameters, lifetime = request.parameters, self.grants.rules.code_lifetime
        code = self.grants.codes.issue(parameters["client_id"], request.now, lifetime)
        return Response(302, {"Location": f"{parameters['redirect_uri']}?code={code}"})


class Token(EnedisService[tuple[Tokens, str] | None]):
    def admit(self, request: Request) -> None:
        form = request.form
        if self.identify(request, form.get("client_id", "")).secret != form.get("client_secret"):
            raise Refusal("invalid_client")

    def read(self, request: Request) -> tuple[Tokens, str] | None:
        match request.form:
            case {"grant_type": "client_credentials"}:
                return None
            case {"grant_type": "authorization_code", "code": code}:
                return self.grants.codes, code
            case {"grant_type": "refresh_token", "refresh_token": token}:
                return self.grants.refresh, token
        raise Refusal(INVALID_REQUEST)

    def answer(self, request: Request, query: tuple[Tokens, str] | None) -> Response:
        client_id, now, rules = request.form["client_id"], request.now, self.grants.rules
        if query:
            issuer, proof = query
            if issuer.owner(proof, now) != client_id:
                raise Refusal("invalid_grant")
            issuer.revoke(proof)
        issued_at = str(int(now.timestamp() * 1000))
        reply = {
            "access_token": self.grants.access.issue(client_id, now, rules.access_lifetime),
            "token_type": "Bearer",
            "expires_in": int(rules.access_lifetime.total_seconds()),
            "scope": "/v1/daily_metering_data_request",
            "issued_at": issued_at,
        }
        if query and rules.gives_refresh_tokens:
            refresh = self.grants.refresh.issue(client_id, now, rules.refresh_lifetime)
            reply |= {"refresh_token": refresh, "refresh_token_issued_at": issued_at}
        return Response.json(200, reply)


class Revoke(EnedisService[tuple[Tokens, str]]):
    def admit(self, request: Request) -> None:
        """Holding a token is all that it takes to revoke it."""

    def read(self, request: Request) -> tuple[Tokens, str]:
        match request.form:
            case {"token_type_hint": "access_token", "token": token}:
                return self.grants.access, token
            case {"token_type_hint": "refresh_token", "token": token}:
                return self.grants.refresh, token
        raise Refusal(INVALID_REQUEST)

    def answer(self, request: Request, query: tuple[Tokens, str]) -> Response:
        issuer, token = query
        request.call.client_id = issuer.owner(token, request.now)
        issuer.revoke(token)
        return Response(200)
