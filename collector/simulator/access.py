"""Who may call, with which token, and how often."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random

from collector.simulator.messages import Api, Call, Refusal

CLIENT_ID = "simulated-client"
CLIENT_SECRET = "simulated-secret"
REDIRECT_URI = "https://example.org/callback"


@dataclass(slots=True)
class Client:
    """An application registered with the providers."""

    secret: str
    subscriptions: Collection[Api] = ("soap", "rest", "enedis")
    entitled: bool = True
    """Whether its company may use RTE's data service at all."""
    points: Collection[str] | None = None
    """Its perimeter at RTE: every point by default."""
    redirect_uri: str = REDIRECT_URI

    def holds(self, point: str) -> bool:
        return self.entitled and (self.points is None or point in self.points)


class Tokens:
    """Secrets of one kind that stand for a client until they expire."""

    def __init__(self, kind: str, seed: int) -> None:
        self._kind = kind
        self._random = Random(f"{kind} {seed}")
        self._live: dict[str, tuple[str, datetime]] = {}

    def issue(self, client_id: str, now: datetime, lifetime: timedelta) -> str:
        self._live = {token: held for token, held in self._live.items() if now < held[1]}
        token = f"{self._kind}-{self._random.getrandbits(128):032x}"
        self._live[token] = client_id, now + lifetime
        return token

    def owner(self, token: str, now: datetime) -> str | None:
        client_id, expiry = self._live.get(token, (None, now))
        return client_id if now < expiry else None

    def revoke(self, token: str) -> None:
        self._live.pop(token, None)

    def revoke_all(self, client_id: str | None) -> None:
        self._live = {token: held for token, held in self._live.items() if held[0] != client_id}


class Quota:
    """One call an interval, per API and client. A failed call counts; a throttled one does not."""

    def __init__(self, intervals: dict[Api, timedelta]) -> None:
        self.intervals = intervals
        self.unstated: dict[Api, timedelta] = {}
        """Longer intervals that hold too. A call that comes too soon for one is told no wait."""
        self.breaches: Counter[Api] = Counter()
        self._last: dict[tuple[Api, str | None], datetime] = {}
        self._banned_until: dict[tuple[Api, str | None], datetime] = {}

    def ban(self, call: Call, seconds: float) -> None:
        self._banned_until[call.api, call.client_id] = call.at + timedelta(seconds=seconds)

    def spend(self, call: Call) -> None:
        until = self._banned_until.get((call.api, call.client_id), call.at)
        if call.at < until:
            self.breaches[call.api] += 1
            raise Refusal(status=429, wait=(until - call.at).total_seconds())
        interval = self.intervals.get(call.api)
        if not interval:
            return
        last = self._last.get((call.api, call.client_id))
        if last and call.at < last + interval:
            self.breaches[call.api] += 1
            raise Refusal(status=429, wait=(last + interval - call.at).total_seconds())
        if last and call.at < last + self.unstated.get(call.api, interval):
            call.fault = "too soon"
            raise Refusal(status=429)
        self._last[call.api, call.client_id] = call.at
