"""Things that go wrong on purpose, and when they do."""

from collections import Counter, defaultdict, deque
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from math import inf
from random import Random
from threading import Lock
from typing import Literal, NamedTuple, Self

from collector.simulator.messages import Api, Call

Kind = Literal[
    "code",
    "status",
    "throttle",
    "ban",
    "hang",
    "drip",
    "drop",
    "truncate",
    "html",
    "no_data",
    "leave_out",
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
    def ban(cls, seconds: float, status: int = 429) -> Self:
        """A wait that is enforced: each call before its end is a breach of the quota."""
        return cls("ban", str(status), seconds)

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
    def leave_out(cls, point: str) -> Self:
        """A sound reply from RTE, but with nothing of this point."""
        return cls("leave_out", point)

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


class Slowness(NamedTuple):
    seconds_per_point_minute: float
    gateway_timeout: float
    """Seconds after which the gateway gives up, and answers 504."""


class _Period(NamedTuple):
    start: datetime | None
    end: datetime | None

    def holds(self, moment: datetime) -> bool:
        return (self.start is None or self.start <= moment) and (
            self.end is None or moment < self.end
        )


class _Rule(NamedTuple):
    fault: Fault
    probability: float
    period: _Period


class _Spoiler(NamedTuple):
    fault: Fault
    alone: Fault
    point: str | None
    window: tuple[datetime, datetime] | None
    unnamed_too: bool
    period: _Period

    def spoils(self, call: Call, points: Collection[str]) -> bool:
        if self.point and self.point not in (points if self.unnamed_too else call.points):
            return False
        if self.window and not (
            call.window and call.window[0] < self.window[1] and self.window[0] < call.window[1]
        ):
            return False
        return self.period.holds(call.at)


class Faults:
    """Faults strike calls that are authorised, within the quota and well formed.

    So a fault never hides a mistake of the caller's. Queued faults come first, then outages, then
    what spoils a call, then random faults, each in the order in which they were added.
    A `start` and an `end` bound the time of the call, and each may be left open.
    """

    def __init__(self, seed: int) -> None:
        self.fired: Counter[tuple[Api, str]] = Counter()
        """By API and `Fault.name`."""
        self._queues: dict[Api, deque[Fault]] = defaultdict(deque)
        self._outages: dict[Api, list[_Rule]] = defaultdict(list)
        self._spoilers: dict[Api, list[_Spoiler]] = defaultdict(list)
        self._mishaps: dict[Api, list[_Rule]] = defaultdict(list)
        self._slowness: dict[Api, list[tuple[Slowness, _Period]]] = defaultdict(list)
        self._random = Random(f"faults {seed}")
        self._lock = Lock()

    def queue(self, api: Api, fault: Fault, times: int = 1) -> None:
        with self._lock:
            self._queues[api].extend([fault] * times)

    def during(self, api: Api, fault: Fault, start: datetime, end: datetime | None = None) -> None:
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
            rules = self._mishaps if probability < 1 else self._outages
            rules[api].append(_Rule(fault, probability, _Period(start, end)))

    def spoil(
        self,
        api: Api,
        fault: Fault,
        *,
        point: str | None = None,
        window: tuple[datetime, datetime] | None = None,
        alone: Fault | None = None,
        unnamed_too: bool = False,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> None:
        """Fail every call that names `point`, or overlaps `window`, or does both if both are given.

        A call that names just one point gets the fault `alone` instead. With `unnamed_too`,
        the point also spoils the calls for a whole perimeter that it is in.
        """
        spoiler = _Spoiler(fault, alone or fault, point, window, unnamed_too, _Period(start, end))
        with self._lock:
            self._spoilers[api].append(spoiler)

    def slow(
        self,
        api: Api,
        seconds_per_point_minute: float,
        *,
        gateway_timeout: float = inf,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> None:
        """Make an answer take a time that grows with the call's points times its minutes."""
        slowness = Slowness(seconds_per_point_minute, gateway_timeout)
        with self._lock:
            self._slowness[api].append((slowness, _Period(start, end)))

    def clear(self) -> None:
        """Cancel all that has yet to fire. The counters stay."""
        with self._lock:
            for plans in self._queues, self._outages, self._spoilers, self._mishaps, self._slowness:
                plans.clear()

    def draw(self, call: Call, points: Collection[str]) -> Fault | None:
        with self._lock:
            queue = self._queues[call.api]
            fault = (
                (queue.popleft() if queue else None)
                or self._by_rule(self._outages[call.api], call.at)
                or self._by_spoiler(call, points)
                or self._by_rule(self._mishaps[call.api], call.at)
            )
            if fault:
                self.fired[call.api, fault.name] += 1
            return fault

    def slowness(self, call: Call) -> Slowness | None:
        with self._lock:
            plans = self._slowness[call.api]
            return next((slowness for slowness, period in plans if period.holds(call.at)), None)

    def _by_rule(self, rules: list[_Rule], now: datetime) -> Fault | None:
        for fault, probability, period in rules:
            if period.holds(now) and self._random.random() < probability:
                return fault
        return None

    def _by_spoiler(self, call: Call, points: Collection[str]) -> Fault | None:
        for spoiler in self._spoilers[call.api]:
            if spoiler.spoils(call, points):
                call.is_spoiled = True
                return spoiler.alone if len(call.points) == 1 else spoiler.fault
        return None
