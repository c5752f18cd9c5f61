"""Things that go wrong on purpose, and when they do."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from datetime import datetime
from random import Random
from threading import Lock
from typing import Literal, NamedTuple, Self

from collector.simulator.messages import Api

Kind = Literal[
    "code",
    "status",
    "throttle",
    "hang",
    "drip",
    "drop",
    "truncate",
    "html",
    "no_data",
    "relapse",
    "expire_tokens",
    "redirect",
]


@dataclass(frozen=True, slots=True)
class Fault:
    kind: Kind
    detail: str = ""
    seconds: float | None = None

    @property
    def name(self) -> str:
        """How the log and the counters call it: an error code, an HTTP status, or its kind."""
        return self.detail if self.kind in ("code", "status") else self.kind

    @classmethod
    def code(cls, code: str) -> Self:
        """One of the API's error codes, in full, with the status that goes with it."""
        return cls("code", code)

    @classmethod
    def status(cls, status: int) -> Self:
        return cls("status", str(status))

    @classmethod
    def throttle(cls, wait: float | None = 60) -> Self:
        """A 429 that the caller did not earn. `None` leaves out the header with the wait."""
        return cls("throttle", seconds=wait)

    @classmethod
    def hang(cls, seconds: float = 3600) -> Self:
        """The call is served, but its reply is held back."""
        return cls("hang", seconds=seconds)

    @classmethod
    def drip(cls, seconds: float = 3600) -> Self:
        """The body trickles out, which defeats any timeout but a total deadline."""
        return cls("drip", seconds=seconds)

    @classmethod
    def drop(cls) -> Self:
        """The call is served, but the connection closes before its reply."""
        return cls("drop")

    @classmethod
    def truncate(cls) -> Self:
        """Half of the body, in a sound HTTP reply."""
        return cls("truncate")

    @classmethod
    def html(cls) -> Self:
        """A maintenance page with status 200."""
        return cls("html")

    @classmethod
    def no_data(cls) -> Self:
        """Status 200 with no values or, from a token endpoint, with no token."""
        return cls("no_data")

    @classmethod
    def relapse(cls) -> Self:
        """Steps that first came as A02 or A05 come so again, though they were corrected since."""
        return cls("relapse")

    @classmethod
    def expire_tokens(cls) -> Self:
        """The caller's access tokens lapse early."""
        return cls("expire_tokens")

    @classmethod
    def redirect(cls, location: str = "/moved") -> Self:
        return cls("redirect", location)


class _Rule(NamedTuple):
    fault: Fault
    probability: float
    start: datetime | None
    end: datetime | None


class Faults:
    """Faults strike calls that are authorised, within the quota and well formed.

    So a fault never hides a mistake of the caller's. Queued faults come first, then those that
    are certain, then the others, each in the order in which they were added.
    """

    def __init__(self, seed: int) -> None:
        self.fired: Counter[tuple[Api, str]] = Counter()
        """By API and `Fault.name`."""
        self._queues: dict[Api, deque[Fault]] = defaultdict(deque)
        self._rules: dict[Api, list[_Rule]] = defaultdict(list)
        self._random = Random(f"faults {seed}")
        self._lock = Lock()

    def queue(self, api: Api, fault: Fault, times: int = 1) -> None:
        with self._lock:
            self._queues[api].extend([fault] * times)

    def during(self, api: Api, fault: Fault, start: datetime, end: datetime) -> None:
        self.randomly(api, fault, 1.0, start, end)

    def randomly(
        self,
        api: Api,
        fault: Fault,
        probability: float,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> None:
        with self._lock:
            self._rules[api].append(_Rule(fault, probability, start, end))
            self._rules[api].sort(key=lambda rule: rule.probability < 1)

    def clear(self) -> None:
        """Cancel all that has yet to fire. The counters stay."""
        with self._lock:
            self._queues.clear()
            self._rules.clear()

    def draw(self, api: Api, now: datetime) -> Fault | None:
        with self._lock:
            queue = self._queues[api]
            fault = queue.popleft() if queue else self._by_rule(api, now)
            if fault:
                self.fired[api, fault.name] += 1
            return fault

    def _by_rule(self, api: Api, now: datetime) -> Fault | None:
        for fault, probability, start, end in self._rules[api]:
            applies = (start is None or start <= now) and (end is None or now < end)
            if applies and self._random.random() < probability:
                return fault
        return None
