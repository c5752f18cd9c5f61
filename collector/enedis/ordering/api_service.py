"""Order through Infra-J's REST API, with the tokens that `TokenKeeper` keeps."""

from collections.abc import AsyncIterator, Iterator
from datetime import timedelta

from collector.daemon.worker import Finding, Job
from collector.enedis.meters import Meter
from collector.enedis.ordering import api
from collector.enedis.ordering.login import LIFETIME, TokenKeeper
from collector.enedis.ordering.service import CredentialHealth, NoToken, OrderService
from collector.enedis.settings import EnedisApiSettings
from collector.enedis.source import Source
from collector.enedis.store import logins
from collector.enedis.store.logins import Tokens
from collector.model.status import Gauge
from collector.net.http import Reply, Request
from collector.store.database import Transaction

_NOTICE = timedelta(days=2)
_LOGIN_EXPIRY = Gauge(
    "enedis_login_expiry_timestamp_seconds", "When the login lapses. 0 if logged out."
)


class ApiService(OrderService):
    def __init__(self, source: Source, settings: EnedisApiSettings) -> None:
        self._source, self._settings = source, settings
        self.login = TokenKeeper(source, settings)

    def terms(self, meter: Meter) -> bytes:
        return api.terms(self._settings, meter)

    async def order(self, meter: Meter, *, wait: bool) -> Request:
        return api.ask(self._settings, meter, await self.login.token(wait=wait))

    def read_answer(self, reply: Reply) -> str:
        return api.read_answer(reply)

    def register(self, tx: Transaction) -> None:
        logins.allow_refresh(tx, self._source.name)

    def jobs(self) -> list[Job]:
        if not (self._settings.client_id and self._settings.needs_login):
            return []
        longest = self._settings.call_timeout + timedelta(minutes=5)
        return [Job("login", timedelta(minutes=1), self.login.keep_alive, longest)]

    def note_granted(self, tx: Transaction) -> None:
        logins.accept(tx, self._source.name)

    def note_denied(self, tx: Transaction, request: Request) -> bool:
        token = request.headers["Authorization"].removeprefix("Bearer ")
        return logins.deny(tx, self._source.name, token)

    def health(self, tx: Transaction) -> CredentialHealth:
        needs_login = self._settings.needs_login
        tokens = logins.load(tx, self._source.name, self.login.client)
        if tokens is None and not needs_login:
            return CredentialHealth([], {}, is_refused=False, is_blocking=False)
        if tokens is None:
            problem = f"not logged in to Enedis: {self.login.remedy}"
            return CredentialHealth(
                [problem], {_LOGIN_EXPIRY: 0}, is_refused=True, is_blocking=True
            )
        lapse = self.login.lapses_at(tokens)
        is_dead = tokens.denials > 1 or (lapse is not None and lapse <= tokens.now)
        return CredentialHealth(
            list(self._problems(tokens)),
            {_LOGIN_EXPIRY: lapse.timestamp()} if lapse else {},
            is_refused=is_dead or tokens.refused,
            is_blocking=is_dead or (tokens.problem is not None and not tokens.usable),
        )

    async def check(self) -> AsyncIterator[Finding]:
        """A new token proves the secret and the login, and spends no request."""
        try:
            await self.login.token(wait=True, fresh=True)
        except NoToken as error:
            yield Finding("failed", "login", str(error))
            return
        health = await self._source.query(self.health)
        if health.problems:
            yield Finding("failed" if health.is_refused else "warning", "login", health.problems[0])
        elif self._settings.needs_login:
            yield Finding(
                "ok", "login", f"Enedis renewed it, and it lasts {LIFETIME.days} days unused"
            )
        else:
            yield Finding("ok", "login", "Enedis gave a token for the client credentials")

    def _problems(self, tokens: Tokens) -> Iterator[str]:
        remedy, lapse = self.login.remedy, self.login.lapses_at(tokens)
        if tokens.problem and tokens.usable:
            yield f"{tokens.problem}. Requests go on until {tokens.expires_at:%Y-%m-%dT%H:%MZ}"
        elif tokens.problem:
            yield tokens.problem
        if lapse and not tokens.refresh_token:
            yield self.login.explain_no_refresh_token(lapse)
        elif lapse and lapse <= tokens.now:
            yield f"the login lapsed on {lapse:%Y-%m-%d}: {remedy}"
        elif lapse and lapse - tokens.now < _NOTICE:
            yield (
                f"the login lapses at {lapse:%Y-%m-%dT%H:%MZ} unless the daemon runs and "
                f"refreshes it. After that, {remedy}"
            )
        if tokens.denials > 1:
            yield (
                "Enedis refuses even a fresh token: ask it whether this application has access to "
                f"Infra-J{f', then {remedy}' if lapse else ''}"
            )
