"""RTE's OAuth2 login: client credentials."""

from base64 import b64encode
from datetime import datetime

from collector.net.http import Request, Transport
from collector.net.oauth import Token, read_token
from collector.rte.settings import RteSettings


class ClientCredentials:
    """RTE's token, kept in memory only."""

    def __init__(self, settings: RteSettings, transport: Transport) -> None:
        secret = settings.client_secret.get_secret_value()
        basic = b64encode(f"{settings.client_id}:{secret}".encode()).decode()
        headers = {
            "Authorization": f"Basic {basic}",
            "Content-Type": "application/x-www-form-urlencoded",
            "Accept": "application/json",
        }
        body = b"grant_type=client_credentials"
        self._request = Request("POST", settings.token_address, headers, body, (secret, basic))
        self._transport = transport
        self._token: Token | None = None

    async def token(self, now: datetime) -> str:
        """Raises a CallFailure."""
        if self._token is None or now >= self._token.renew_at:
            self._token = read_token(await self._transport.send(self._request), now)
        return self._token.access

    def forget(self) -> None:
        self._token = None
