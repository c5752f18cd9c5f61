"""RTE's OAuth: client credentials in exchange for a token that both of its APIs take."""

from base64 import b64decode
from datetime import timedelta
from typing import TypeVar

from collector.simulator.access import Client, Tokens
from collector.simulator.messages import Refusal, Request, Response
from collector.simulator.service import Service
from collector.simulator.world import World

Query = TypeVar("Query")


class TokenService(Service[None]):
    api = "token"

    def __init__(self, clients: dict[str, Client], seed: int, lifetime: timedelta) -> None:
        self.clients = clients
        self.tokens = Tokens("rte", seed)
        self._lifetime = lifetime

    def admit(self, request: Request) -> None:
        try:
            pair = b64decode(request.credentials("basic"), validate=True).decode()
        except ValueError:
            pair = ""
        client_id, _, secret = pair.partition(":")
        if client_id not in self.clients or self.clients[client_id].secret != secret:
            raise Refusal("invalid_client")
        request.call.client_id = client_id

    def read(self, request: Request) -> None:
        if request.form.get("grant_type") != "client_credentials":
            raise Refusal("unsupported_grant_type")

    def answer(self, request: Request, query: None) -> Response:
        token = self.tokens.issue(request.call.client_id or "", request.now, self._lifetime)
        seconds = int(self._lifetime.total_seconds())
        return Response.json(
            200, {"access_token": token, "token_type": "Bearer", "expires_in": seconds}
        )

    def refuse(self, request: Request, refusal: Refusal) -> Response:
        if refusal.code is None:
            return Response(refusal.status or 500)
        status = refusal.status or (401 if refusal.code == "invalid_client" else 400)
        return Response.json(
            status, {"error": refusal.code, "error_description": "No token was issued."}
        )


class RteService(Service[Query]):
    """An API behind RTE's gateway."""

    not_subscribed: str | None = None
    """The code that goes with the 403, if the API has one."""

    def __init__(self, oauth: TokenService, world: World) -> None:
        self._oauth = oauth
        self.world = world

    def admit(self, request: Request) -> None:
        owner = self._oauth.tokens.owner(request.credentials("bearer"), request.now)
        if owner is None:
            raise Refusal(status=401)
        request.call.client_id = owner
        if self.api not in self.client(request).subscriptions:
            raise Refusal(self.not_subscribed, status=403)

    def client(self, request: Request) -> Client:
        return self._oauth.clients[request.call.client_id or ""]

    def expire_tokens(self, request: Request) -> None:
        self._oauth.tokens.revoke_all(request.call.client_id)
