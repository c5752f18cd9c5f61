"""The planner alone, fed by a model of publication: XML for 2,700 points would take hours."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from random import Random

from collector.model.calls import Call, CallFailure, Fault
from collector.model.spans import NOTHING, Spans
from collector.model.time import Minute, ceil, floor, to_minute
from collector.model.values import Product
from collector.rte.planning.answers import after_answer
from collector.rte.planning.coverage import Coverage, Heard
from collector.rte.planning.enrolment import enrol
from collector.rte.planning.failures import after_failure
from collector.rte.planning.planner import next_call
from collector.rte.planning.policy import SOAP, SOAP_REACH, Policy
from collector.rte.planning.situation import Situation

SLOT = timedelta(seconds=61.5)
"""The default interval, and the half second that the gate may add."""

_COLLECTED_EVERY = 5


class Fleet:
    """Meters that are collected every 5 minutes, and published 5 to 30 minutes after each step."""

    def __init__(
        self,
        points: int,
        *,
        dead: int = 0,
        history: int = 0,
        late: int = 0,
        seed: int = 0,
        scale: int = 1,
    ) -> None:
        """With a `scale`, one meter stands for so many, in the fleet and in each call.

        All are published `late` minutes later still, which the planner is not told.
        """
        points, self._group = points // scale, SOAP.points // scale
        random = Random(seed)
        self.now = datetime(2026, 3, 3, tzinfo=UTC) + timedelta(hours=random.random())
        self.began = to_minute(self.now)
        self._delays = {f"P{number:04}": late + random.uniform(5, 26) for number in range(points)}
        self._dead = set(random.sample(sorted(self._delays), dead))
        self._policy = Policy(
            replace(SOAP, points=self._group), tuple(self._delays), history=history
        )
        self._coverage = enrol(Situation(self.now, Coverage(), self._policy))
        self.held = {code: NOTHING for code in self._delays if code not in self._dead}
        """What the replies have brought, counted apart from the planner's own coverage."""
        self.failing: set[str] = set()
        """The meters that make any call which names them fail."""
        self.lags: list[float] | None = None
        """Once this is a list: the minutes from each value's publication to its arrival."""

    @property
    def situation(self) -> Situation:
        return Situation(self.now, self._coverage, self._policy)

    def calls(self, duration: timedelta) -> Iterator[Call]:
        end = self.now + duration
        while self.now < end:
            s = self.situation
            if (call := next_call(s)) and self.failing.intersection(call.points):
                self._coverage = after_failure(
                    s, call, CallFailure(Fault.UNAVAILABLE, "500", "failed")
                )
            elif call:
                self._coverage = after_answer(s, call, self._answer(call))
            self.now += SLOT
            if call:
                yield call

    def run(self, duration: timedelta) -> None:
        for _ in self.calls(duration):
            pass

    @property
    def horizon(self) -> Minute:
        return to_minute(self.now) - SOAP_REACH

    def holds_all(self, until: Minute) -> bool:
        """Whether each meter has no hole left in reach, and has been read up to a minute."""
        start = max(self.began, self.horizon)
        runs = (held.within(start, to_minute(self.now)).edges for held in self.held.values())
        return all(len(edges) == 2 and edges[0] == start and edges[1] >= until for edges in runs)

    def lost(self) -> int:
        """Minutes, over all living meters, that have expired unread since the start."""
        promised = Spans.of(self.began, self.horizon)
        return sum((promised - held).minutes for held in self.held.values())

    def _answer(self, call: Call) -> dict[str, Heard]:
        assert call.window.start > self.horizon, "RTE would refuse so old a window"
        assert call.window.minutes <= 30, "RTE would refuse so long a window"
        assert len(call.points) <= self._group, "RTE would refuse so many points"
        reply, now = {}, self.now.timestamp() / 60
        for code in call.points:
            published = floor(int(now - self._delays[code]), _COLLECTED_EVERY)
            steps = Spans.of(call.window.start, min(call.window.end, published))
            if not steps:
                continue
            # One product stands for all four.
            settled = NOTHING if code in self._dead else steps
            valued_until = settled.end if settled else 0
            reply[code] = Heard(steps.end, valued_until, {Product.ACTIVE_WITHDRAWN: settled})
            if code in self.held:
                self._receive(code, steps, now)
        return reply

    def _receive(self, code: str, steps: Spans, now: float) -> None:
        if self.lags is not None:
            self.lags += (
                now - ceil(start + 1, _COLLECTED_EVERY) - self._delays[code]
                for window in steps - self.held[code]
                for start in range(*window)
            )
        self.held[code] |= steps
