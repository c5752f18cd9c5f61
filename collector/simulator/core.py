"""The providers in one object, with no socket and no clock of its own."""

from collections import Counter, deque
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from threading import Lock
from typing import Any
from urllib.parse import urlsplit

from collector.simulator.access import CLIENT_ID, CLIENT_SECRET, Client, Quota
from collector.simulator.enedis import Deliveries, EnedisRules, Sites, enedis_routes
from collector.simulator.exchange import exchange
from collector.simulator.faults import Faults
from collector.simulator.messages import Api, Call, Request, Response
from collector.simulator.oauth import TokenService
from collector.simulator.rest import RestRules, RestSandbox, RestService
from collector.simulator.service import Service
from collector.simulator.soap import SoapRules, SoapSandbox, SoapService
from collector.simulator.world import Publication, World


class Simulator:
    """Its world, clients, quota, faults and rules may all be changed in place while it runs."""

    def __init__(
        self,
        clock: Callable[[], datetime] = lambda: datetime.now(UTC),
        seed: int = 0,
        *,
        points: int = 12,
        active_only_share: float = 0.1,
        publication: Publication | None = None,
        quota: timedelta = timedelta(seconds=60),
        token_lifetime: timedelta = timedelta(hours=2),
        soap: SoapRules | None = None,
        rest: RestRules | None = None,
        enedis: EnedisRules | None = None,
        log_size: int = 10_000,
    ) -> None:
        self.clock = clock
        self.world = World(clock, seed, points, publication or Publication(), active_only_share)
        self.clients = {CLIENT_ID: Client(CLIENT_SECRET)}
        self.quota = Quota({"soap": quota, "rest": quota})
        self.faults = Faults(seed)
        self.soap = soap or SoapRules()
        self.rest = rest or RestRules()
        self.enedis = enedis or EnedisRules()
        self.sites = Sites(seed, self.enedis)
        self.call_counts: Counter[Api] = Counter()
        self._log: deque[Call] = deque(maxlen=log_size)
        self._deliveries = Deliveries(seed, self.enedis, self.sites)
        self._lock = Lock()

        oauth = TokenService(self.clients, seed, token_lifetime)
        self._routes: dict[str, Service[Any]] = {
            "/token/oauth/": oauth,
            "/soap": SoapService(oauth, self.world, self.soap),
            "/soap/sandbox": SoapSandbox(oauth, self.world, self.soap),
            "/rest/speed/*": RestService(oauth, self.world, self.rest),
            "/rest/sandbox/speed/PT1M": RestSandbox(oauth, self.world, self.rest),
            **enedis_routes(self.clients, seed, self.enedis, self._deliveries),
        }

    @property
    def quota_breaches(self) -> int:
        """Calls that came too soon. Injected 429s are not among them."""
        with self._lock:
            return self.quota.breaches.total()

    def calls(self, api: Api | None = None) -> list[Call]:
        """The most recent calls, oldest first. `call_counts` counts them all."""
        with self._lock:
            return [call for call in self._log if api in (None, call.api)]

    def deliver(self) -> None:
        """Write Enedis's files that are due. Every call does so too, and `serve` all the time."""
        with self._lock:
            self._deliveries.deliver(self.clock())

    def handle(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes = b""
    ) -> Response:
        """Answer one HTTP request. The URL's host, if it has one, is ignored."""
        parts = urlsplit(url)
        service = self._routes.get(parts.path) or self._routes.get(
            f"{parts.path.rpartition('/')[0]}/*"
        )
        with self._lock:
            now = self.clock().astimezone(UTC)
            if service is None:
                response = Response.page(404, "No such page")
            else:
                self.call_counts[service.api] += 1
                call = Call(now, service.api, f"Id-{self.call_counts.total():024x}")
                named = {name.lower(): value for name, value in headers.items()}
                request = Request(method, parts.path, parts.query, len(url), named, body, call)
                response = exchange(service, request, self.quota, self.faults)
                self._log.append(call)
            self._deliveries.deliver(now)
        response.headers["Date"] = format_datetime(now, usegmt=True)
        return response
