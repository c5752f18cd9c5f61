"""One HTTP exchange, with a total deadline, a size limit, and no secret in what comes back."""

import asyncio
import math
import re
import ssl
import time
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any, Protocol
from urllib.parse import quote, quote_plus, urlsplit
from urllib.request import getproxies, proxy_bypass
from uuid import uuid4

import httpx
from socksio import SOCKSError

from collector.config.fields import is_loopback
from collector.config.source import EndpointSettings
from collector.model import limits
from collector.model.calls import CallFailure, Fault
from collector.model.errors import UsageError, one_line

_LONGEST_WAIT = timedelta(days=1)
_CALL_ID_HEADERS = ("x-correlationid", "x-correlation-id", "x-transaction-id", "x-request-id")
# A shorter secret is too likely to be a piece of an honest value.
_SHORTEST_SECRET = 8
_STATUSES = {
    401: (Fault.TOKEN_EXPIRED, "the token was refused"),
    403: (Fault.NOT_SUBSCRIBED, "subscribe the application to this API on the provider's portal"),
    404: (Fault.UNAVAILABLE, "nothing is served at this address: check `url`"),
    407: (Fault.UNAVAILABLE, "a proxy blocked the request"),
    408: (Fault.UNAVAILABLE, "the provider's proxy timed out"),
    413: (Fault.TOO_MANY_VALUES, "the reply would be too large"),
    414: (Fault.TOO_MANY_POINTS, "the address is too long"),
    429: (Fault.THROTTLED, "over the quota: does another program use these credentials?"),
    503: (Fault.UNAVAILABLE, "the provider is down for maintenance"),
    504: (Fault.UNAVAILABLE, "the provider's gateway gave up waiting for the reply"),
    509: (Fault.UNAVAILABLE, "the provider is overloaded"),
}


class TooLate(Exception):
    """A request was not sent, because its `leave_within` had passed."""


def new_request_id() -> str:
    return uuid4().hex


@dataclass(frozen=True, repr=False)
class Request:
    method: str
    url: str
    headers: Mapping[str, str]
    body: bytes = b""
    secrets: tuple[str, ...] = ()
    """Blanked out of the reply and of any error, should the other side echo them."""
    leave_within: float = math.inf
    """Seconds. If connecting takes longer, or we are frozen meanwhile, it is not sent."""
    id: str = field(default_factory=new_request_id)
    """Sent as X-Request-Id and kept in `metering.calls`, for a provider's hotline."""

    def scrub(self, data: bytes) -> bytes:
        for secret in self.secrets:
            if len(secret) >= _SHORTEST_SECRET:
                for spelling in {secret, quote(secret, safe=""), quote_plus(secret)}:
                    data = data.replace(spelling.encode(), b"[secret]")
        return data


@dataclass(frozen=True, repr=False)
class Reply:
    status: int
    body: bytes
    headers: Mapping[str, str] = field(default_factory=dict)
    """With names in lower case."""
    written_after: float = 0.0
    """Seconds that it took to connect and send the request."""
    answered_after: float = 0.0
    """Seconds until the headers came back."""

    @property
    def date(self) -> datetime | None:
        """The provider's clock."""
        return _http_date(self.headers.get("date", ""))

    @property
    def call_id(self) -> str | None:
        """The id that the provider's gateway gave the call."""
        ids = (one_line(self.headers.get(name, ""), 100) for name in _CALL_ID_HEADERS)
        return next(filter(None, ids), None)

    @property
    def wait(self) -> timedelta | None:
        """How long the provider asks us to hold off. SOAP says `Reset`, and REST `Retry-After`."""
        text = (self.headers.get("reset") or self.headers.get("retry-after") or "").strip()
        if re.fullmatch(r"[0-9]{1,12}(\.[0-9]+)?", text):
            seconds = float(text)
            # Some gateways give the time at which the wait ends, in seconds since 1970.
            if self.date and seconds > 1e9:
                seconds -= self.date.timestamp()
        elif (until := _http_date(text)) and self.date:
            seconds = (until - self.date).total_seconds()
        else:
            return None
        return timedelta(seconds=max(0, min(seconds, _LONGEST_WAIT.total_seconds())))

    def refusal(self) -> CallFailure:
        """What the status alone means, for a reply whose body explains nothing."""
        if 300 <= self.status < 400:
            fault, text = Fault.UNAVAILABLE, "a redirect, which is never followed: check `url`"
        elif self.status == 400:
            fault, text = Fault.BAD_REQUEST, "the provider did not understand the request"
        else:
            fault, text = _STATUSES.get(self.status, (Fault.UNAVAILABLE, "the provider failed"))
        return CallFailure(
            fault, f"HTTP_{self.status}", text, self.call_id, self.wait, status=self.status
        )


class Transport(Protocol):
    async def send(self, request: Request) -> Reply:
        """The reply, whatever its status. Raises a CallFailure if there is none, or TooLate."""


class HttpTransport:
    def __init__(self, settings: EndpointSettings) -> None:
        self._timeout = settings.call_timeout.total_seconds()
        self._tls = _tls_context(settings)

    async def send(self, request: Request) -> Reply:
        progress = _Progress(request.leave_within)
        try:
            # httpx's own timeouts are per read, so a server that drips could hold us for ever.
            async with asyncio.timeout(self._timeout):
                return await self._exchange(request, progress)
        except TimeoutError:
            what = "no complete reply" if progress.has_left else "no connection"
            text = f"{what} within call_timeout ({self._timeout:g} s)"
            raise CallFailure(
                Fault.UNAVAILABLE, "timeout", text, was_sent=progress.has_left
            ) from None
        except zlib.error:
            raise CallFailure(
                Fault.UNREADABLE, "unreadable", "the reply's gzip is damaged"
            ) from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError, SOCKSError) as error:
            raise _describe(error, request, was_sent=progress.has_left) from None

    async def _exchange(self, request: Request, progress: "_Progress") -> Reply:
        own = {"Accept-Encoding": "gzip", "User-Agent": "collector", "X-Request-Id": request.id}
        # Calls are a minute apart, so a kept connection would only be a stale one.
        client = httpx.AsyncClient(
            verify=self._tls, timeout=None, trust_env=False, proxy=_proxy(request.url)
        )
        async with (
            client,
            client.stream(
                request.method,
                request.url,
                headers=own | dict(request.headers),
                content=request.body or None,
                extensions={"trace": progress.trace},
            ) as response,
        ):
            answered_after = progress.elapsed
            body = request.scrub(await _read(response))
        headers = {
            name.lower(): request.scrub(value.encode()).decode()
            for name, value in response.headers.items()
        }
        return Reply(response.status_code, body, headers, progress.written_after, answered_after)


class _Progress:
    """How far a request has got, from httpx's events."""

    def __init__(self, leave_within: float) -> None:
        self._started, self._leave_within = time.monotonic(), leave_within
        self.has_left, self.written_after = False, 0.0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    async def trace(self, event: str, details: dict[str, Any]) -> None:
        # A CONNECT is for a proxy, and tells the provider nothing.
        if event.endswith("send_request_headers.started"):
            if self.elapsed > self._leave_within:
                raise TooLate
            self.has_left = details["request"].method != b"CONNECT"
        elif event.endswith("send_request_body.complete"):
            self.written_after = self.elapsed


def _proxy(url: str) -> httpx.Proxy | None:
    """The one that the environment names for an address. Raises CallFailure if it cannot serve."""
    parts, proxies = urlsplit(url), getproxies()
    # Plain HTTP goes to loopback alone, and must not be handed to a proxy.
    if is_loopback(parts.hostname or "") or proxy_bypass(parts.netloc):
        return None
    scheme = parts.scheme if parts.scheme in proxies else "all"
    if not (address := proxies.get(scheme)):
        return None
    try:
        return httpx.Proxy(address if "://" in address else f"http://{address}")
    except (ValueError, httpx.InvalidURL):
        # The address may hold a password, so it is not quoted.
        text = f"{scheme.upper()}_PROXY must be an http://, https:// or socks5:// address"
        raise CallFailure(Fault.UNAVAILABLE, "proxy", text, was_sent=False) from None


async def _read(response: httpx.Response) -> bytes:
    """The body, inflated here because httpx would inflate it without limit."""
    packed = response.headers.get("content-encoding", "").lower() in ("gzip", "deflate")
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
    chunks, room, received = [], limits.REPLY_BYTES, 0
    async for raw in response.aiter_raw():
        chunk = inflater.decompress(raw, room + 1) if packed else raw
        chunks.append(chunk)
        room -= len(chunk)
        received += len(raw)
        if room < 0 or received > limits.REPLY_BYTES:
            text = f"the reply is larger than {limits.REPLY_BYTES // 2**20} MiB"
            raise CallFailure(Fault.UNREADABLE, "too_large", text)
    return b"".join(chunks)


def _describe(error: BaseException, request: Request, *, was_sent: bool) -> CallFailure:
    host = urlsplit(request.url).netloc
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLError):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLWantReadError):
        why = getattr(cause, "verify_message", None) or cause.reason or cause
        text = f"TLS with {host} failed: {one_line(why)}. Check ca_file, cert_file and key_file"
        # Under TLS 1.3, a client certificate is refused only after the request was written.
        is_rejected = any(alert in str(cause.reason) for alert in ("CERTIFICATE", "UNKNOWN_CA"))
        return CallFailure(Fault.UNAVAILABLE, "tls", text, was_sent=was_sent and not is_rejected)
    detail = one_line(request.scrub(str(error).encode()).decode()) or type(error).__name__
    if isinstance(error, httpx.RemoteProtocolError) and "complete message body" in detail:
        return CallFailure(Fault.UNREADABLE, "truncated", "the reply was cut short")
    proxy = None if was_sent else _proxy(request.url)
    through = f" through the proxy {proxy.url.host}" if proxy else ""
    text = f"the exchange with {host}{through} failed: {detail}"
    return CallFailure(Fault.UNAVAILABLE, "connection", text, was_sent=was_sent)


def _tls_context(settings: EndpointSettings) -> ssl.SSLContext:
    # One context holds both: given a path to verify with, httpx drops the client certificate.
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise UsageError(
            f"ca_file {settings.ca_file} is not a readable PEM file: {error.strerror}."
        ) from None
    if settings.cert_file:
        password = settings.key_password.get_secret_value() if settings.key_password else ""
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, password)
        except OSError as error:
            raise UsageError(
                f"cert_file {settings.cert_file} and its key cannot be loaded: {error.strerror}. "
                "Both must be PEM, and key_password must open the key."
            ) from None
    return context


def _http_date(text: str) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
