"""The real planner, as a player for the arena: a referee that is written apart from collector.

There, time is in minutes, and a set of steps is an int with a bit for each minute.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Protocol

from collector.model.calls import Call, CallFailure, Fault
from collector.model.spans import Spans
from collector.model.time import to_minute
from collector.model.values import Product
from collector.rte.planning.answers import after_answer
from collector.rte.planning.coverage import Coverage, Heard
from collector.rte.planning.enrolment import enrol
from collector.rte.planning.failures import after_failure
from collector.rte.planning.planner import next_call
from collector.rte.planning.policy import SOAP, Policy
from collector.rte.planning.situation import BLOCK, Situation
from collector.rte.store import coverage as stored

_BASE = datetime(2026, 3, 3, tzinfo=UTC)
_FIRST = to_minute(_BASE)
_FAULTS = {
    "429": Fault.THROTTLED,
    "F04": Fault.TOO_MANY_POINTS,
    "F05": Fault.NOT_RECENT,
    "F18": Fault.TOO_OLD,
    "F23": Fault.POINT_REFUSED,
}


class Steps(Protocol):
    held: int
    valued: int
    settled: int


class Player:
    def __init__(self, points: Sequence[str], group: int, history: int, now: float) -> None:
        limits = replace(SOAP, points=group, volume=group * BLOCK)
        self._policy = Policy(limits, tuple(points), history=history)
        self._coverage = Coverage()
        self._coverage = enrol(self._situation(now))
        self.call: Call | None = None

    def next_call(self, now: float) -> tuple[int, int, tuple[str, ...]] | None:
        self._planned = self._situation(now)
        call = self.call = next_call(self._planned)
        if call is None:
            return None
        return call.window.start - _FIRST, call.window.end - _FIRST, call.points

    def answered(self, now: float, call: object, reply: Mapping[str, Steps]) -> None:
        assert self.call
        heard = {code: _heard(s.held, s.valued, s.settled) for code, s in reply.items()}
        self._coverage = after_answer(self._planned, self.call, heard)

    def failed(self, now: float, call: object, code: str) -> None:
        assert self.call
        failure = CallFailure(_FAULTS.get(code, Fault.UNAVAILABLE), code, "it failed")
        self._coverage = after_failure(self._planned, self.call, failure)

    def restarted(self, now: float) -> "Player":
        self._coverage = stored.as_stored(self._coverage)
        return self

    def _situation(self, now: float) -> Situation:
        return Situation(_BASE + timedelta(minutes=now), self._coverage, self._policy)


@lru_cache(maxsize=256)
def _heard(held: int, valued: int, settled: int) -> Heard:
    edges, changes = [], settled ^ (settled << 1)
    while changes:
        edges.append(_FIRST + changes.bit_length() - 1)
        changes ^= 1 << changes.bit_length() - 1
    steps = {Product.ACTIVE_WITHDRAWN: Spans(tuple(reversed(edges)))}
    return Heard(_FIRST + held.bit_length(), valued and _FIRST + valued.bit_length(), steps)
