"""Get and renew the API's tokens. A refresh token works once, and lapses after six days."""

from contextlib import suppress
from datetime import datetime, timedelta

from collector.enedis.ordering import api
from collector.enedis.ordering.service import NoToken
from collector.enedis.ordering.waits import growing
from collector.enedis.settings import EnedisApiSettings
from collector.enedis.source import Source
from collector.enedis.store import logins
from collector.enedis.store.logins import NewTokens, Tokens
from collector.model.calls import CallFailure, CallRecord, Fault, Purpose
from collector.model.errors import CollectorError
from collector.net.http import Request
from collector.net.oauth import read_token
from collector.store import calls

LIFETIME = timedelta(days=6)

_REFRESH_EVERY = timedelta(days=1)
_LONGEST_AFTER_A_FAILURE = timedelta(minutes=10)
_LONGEST_AFTER_A_REFUSAL = timedelta(hours=1)
_LEASE_MARGIN = timedelta(seconds=2)
_ABOUT_CODES = " A code works once, for a few minutes, and only with the registered redirect_uri."


class TokenKeeper:
    def __init__(self, source: Source, settings: EnedisApiSettings) -> None:
        self._source, self._name, self._settings = source, source.name, settings
        self.client = api.client_of(settings)
        self.remedy = f"run `collector enedis login --source {source.name}`"
        self._unsaved: tuple[Tokens, NewTokens] | None = None

    async def begin(self, code: str) -> str | None:
        """Trade an authorisation code for the first tokens. Warns if the login cannot last."""
        now = await self._source.query(logins.now)
        try:
            token = await self._fetch(api.exchange_code(self._settings, code), now)
        except CallFailure as refusal:
            hint = _ABOUT_CODES if refusal.fault is Fault.BAD_CREDENTIALS else ""
            raise CollectorError(f"Enedis gave no token: {refusal}.{hint}") from None
        await self._source.query(logins.begin, self._name, self.client, token)
        return None if token.refresh_token else self.explain_no_refresh_token(token.expires_at)

    async def end(self) -> bool:
        """Revoke the tokens and forget them. False if there were none."""
        revoked = None
        # A daemon may refresh them meanwhile.
        while (tokens := await self._load()) and tokens.access_token not in (revoked, None):
            await self._revoke(tokens)
            revoked = tokens.access_token
        await self._source.query(logins.end, self._name)
        return revoked is not None

    async def token(self, *, wait: bool = False, fresh: bool = False) -> str:
        """An access token, renewed if it is old or a `fresh` one is wanted. Raises NoToken.

        If renewing fails, the old token serves until it expires. With `wait`, a refresh
        by another process is waited for.
        """
        clock = self._source.context.clock
        deadline = clock.monotonic() + (self._settings.call_timeout + _LEASE_MARGIN).total_seconds()
        tokens = await self._load()
        stale = tokens.access_token if tokens and fresh else None
        while tokens:
            if tokens.usable and tokens.now < tokens.renew_at and tokens.usable != stale:
                return tokens.usable
            problem = tokens.problem
            try:
                if token := await self._refresh(tokens):
                    return token.access_token
            except NoToken as error:
                problem = str(error)
            if tokens.usable and not (fresh and self._can_renew(tokens)):
                return tokens.usable
            if not wait or problem or clock.monotonic() > deadline:
                raise NoToken(problem or "another process is refreshing the token")
            await clock.sleep(0.2)
            tokens = await self._load()
        raise NoToken(f"not logged in to Enedis: {self.remedy}")

    async def keep_alive(self) -> None:
        """Refresh daily, even with nothing to ask."""
        tokens = await self._load()
        if tokens and tokens.now >= tokens.refreshed_at + _REFRESH_EVERY:
            with suppress(NoToken):
                await self._refresh(tokens)

    def lapses_at(self, tokens: Tokens) -> datetime | None:
        """When the login ends unless it is refreshed. Client credentials have no login."""
        if not self._settings.needs_login:
            return None
        return tokens.refreshed_at + LIFETIME if tokens.refresh_token else tokens.expires_at

    def explain_no_refresh_token(self, end: datetime) -> str:
        return (
            "Enedis gave no refresh token, so the login lasts only until "
            f'{end:%Y-%m-%dT%H:%MZ}: try grant = "client_credentials", '
            f"or {self.remedy}"
        )

    def _can_renew(self, tokens: Tokens) -> bool:
        return tokens.refresh_token is not None or not self._settings.needs_login

    async def _load(self) -> Tokens | None:
        await self._save()
        tokens = await self._source.query(logins.load, self._name, self.client)
        if tokens or self._settings.needs_login:
            return tokens
        await self._source.query(logins.begin_empty, self._name, self.client)
        return await self._source.query(logins.load, self._name, self.client)

    async def _refresh(self, old: Tokens) -> NewTokens | None:
        """None if it is not this process's turn, or too soon after a failure. Raises NoToken."""
        if not self._can_renew(old):
            raise NoToken(self.explain_no_refresh_token(old.expires_at))
        lease = self._settings.call_timeout + _LEASE_MARGIN
        if not await self._source.query(logins.lease, self._name, old, lease):
            return None
        try:
            token = await self._fetch(api.renew(self._settings, old.refresh_token), old.now)
        except CallFailure as refusal:
            raise await self._record_failure(old, refusal) from None
        # The old refresh token is spent, so if the database fails now this is the only copy.
        self._unsaved = (old, token)
        await self._save()
        self._source.log.info("token renewed")
        return token

    async def _save(self) -> None:
        if unsaved := self._unsaved:
            await self._source.query(logins.rotate, self._name, *unsaved)
            if self._unsaved is unsaved:
                self._unsaved = None

    async def _record_failure(self, old: Tokens, refusal: CallFailure) -> NoToken:
        refused = refusal.fault in (Fault.BAD_CREDENTIALS, Fault.NOT_SUBSCRIBED)
        problem = f"Enedis gave no new token: {refusal}"
        if refused and self._settings.needs_login:
            problem += f". If the settings are right, {self.remedy}"
        longest = _LONGEST_AFTER_A_REFUSAL if refused else _LONGEST_AFTER_A_FAILURE
        wait = refusal.wait or growing(4 * self._settings.call_interval, old.failures, longest)
        await self._source.query(
            logins.record_failure, self._name, old, wait, problem, refused=refused
        )
        self._source.log.error("token not renewed", problem=problem)
        return NoToken(problem)

    async def _fetch(self, request: Request, now: datetime) -> NewTokens:
        """Raises a CallFailure, once it is in the log of calls."""
        context = self._source.context
        started = context.clock.monotonic()
        try:
            token = read_token(await self._source.transport.send(request), now)
        except CallFailure as refusal:
            took = timedelta(seconds=context.clock.monotonic() - started)
            call = CallRecord(
                self._name,
                now,
                took,
                None,
                Purpose.REQUEST,
                refusal.fault.outcome,
                error_code=refusal.code,
                provider_call_id=refusal.call_id,
                request_id=request.id,
                error=refusal.text,
            )
            await self._source.query(calls.record, call)
            context.metrics.count_call(call)
            raise
        return NewTokens(token.access, token.refresh, token.renew_at, token.expires_at)

    async def _revoke(self, tokens: Tokens) -> None:
        send = self._source.transport.send
        try:
            reply = await send(
                api.revoke(self._settings, tokens.access_token or "", "access_token")
            )
            # A 400 or a 401 is for a token that is dead already.
            if reply.status not in (200, 204, 400, 401):
                raise reply.refusal()
        except CallFailure as refusal:
            raise CollectorError(
                f"Enedis did not revoke the token: {refusal}. The login is kept: try again."
            ) from None
        # The guide shows only how to revoke an access token, so this one may well be refused.
        if tokens.refresh_token:
            with suppress(CallFailure):
                await send(api.revoke(self._settings, tokens.refresh_token, "refresh_token"))
