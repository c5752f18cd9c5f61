"""The one cycle that serves SOAP and REST.

slot due → plan → token → stamp the quota → send → parse → commit
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import structlog

from collector.daemon.clock import Clock
from collector.daemon.gate import Exchange, Gate
from collector.daemon.threads import in_thread
from collector.model.batch import Batch
from collector.model.calls import Call, CallRecord, Fault, Outcome, Refusal
from collector.model.errors import Unreadable, one_line
from collector.model.originals import Original
from collector.model.precedence import Tally
from collector.model.time import Window
from collector.monitor.metrics import Metrics
from collector.net.http import Reply, Request
from collector.rte.api import Api
from collector.rte.credentials import ClientCredentials
from collector.rte.planning import repair
from collector.rte.planning.answers import after_answer, after_comparison
from collector.rte.planning.coverage import Coverage
from collector.rte.planning.enrolment import enrol
from collector.rte.planning.expiry import count_expired
from collector.rte.planning.planner import Rule, next_call
from collector.rte.planning.policy import Policy
from collector.rte.planning.refusals import after_refusal
from collector.rte.planning.situation import Situation
from collector.rte.store.ledger import Entry, Ledger

log = structlog.get_logger()

_LONGEST_REST = 5.0
_REPLAYED = (Outcome.OK, Outcome.EMPTY, Outcome.UNREADABLE)


@dataclass(frozen=True)
class Result:
    """What came of a call."""

    answer: Batch | Refusal
    clock_skew: float | None = None
    rejected: int = 0
    """Values in a reply that gave no batch."""

    @property
    def refusal(self) -> Refusal | None:
        return self.answer if isinstance(self.answer, Refusal) else None


@dataclass
class Cycle:
    name: str
    policy: Policy
    api: Api
    credentials: ClientCredentials
    gate: Gate
    ledger: Ledger
    clock: Clock
    metrics: Metrics
    _rest_until: float = 0.0

    async def turn(self, plan: Rule = next_call) -> bool:
        """Make the next call if its slot is free, and say whether one was made."""
        if self.clock.monotonic() < self._rest_until or not await self.gate.is_open():
            return False
        situation = await in_thread(self.situation)
        call = await in_thread(plan, situation)
        if call is None:
            rest = min(self.policy.interval.total_seconds(), _LONGEST_REST)
            self._rest_until = self.clock.monotonic() + rest
            return False
        return await self._make(situation, call)

    def situation(self) -> Situation:
        return self._situate(self.clock.now(), self.ledger.load())

    async def trial(self, situation: Situation, call: Call, *, canned: bool) -> Result:
        """One call for `collector check`. It is logged, but nothing is stored or learned."""
        try:
            exchange = await self.gate.send_soon(await self._request(situation, call))
        except Refusal as refusal:
            return Result(refusal)
        # A sandbox's canned reply has nothing to do with the window asked for.
        result = await in_thread(self._read, exchange, None if canned else call.window)
        record = _record(self.name, call, exchange, result.answer)
        await in_thread(
            self.ledger.commit, Entry(record, self.gate.next_slot(exchange, result.refusal))
        )
        return result

    async def _make(self, situation: Situation, call: Call) -> bool:
        try:
            request = await self._request(situation, call)
        except Refusal as refusal:
            # With no token no call leaves, so the slot is still free.
            failure = Exchange(self.clock.now(), timedelta(0), refusal)
            await in_thread(self._conclude, situation, call, failure, stamped=False)
            return False
        if exchange := await self.gate.send(request):
            await in_thread(self._conclude, situation, call, exchange, stamped=True)
        return exchange is not None

    async def _request(self, situation: Situation, call: Call) -> Request:
        token = await self.credentials.token(self.clock.now())
        return self.api.request(call, token, situation.learned.other_spelling, self.clock.now())

    def _conclude(
        self, planned: Situation, call: Call, exchange: Exchange, *, stamped: bool
    ) -> None:
        result = self._read(exchange, call.window)
        answer, refusal = result.answer, result.refusal
        if refusal and refusal.fault in (Fault.TOKEN_EXPIRED, Fault.NOT_SUBSCRIBED):
            self.credentials.forget()
        # A reply that only tests the direction must not be stored, now or by a replay.
        is_comparison = repair.must_compare(planned)
        record = _record(self.name, call, exchange, answer)
        entry = Entry(
            record,
            self.gate.next_slot(exchange, refusal) if stamped else None,
            self._lesson(planned.now, call, result, is_comparison=is_comparison),
            self._original(
                call, exchange, replay=not is_comparison and record.outcome in _REPLAYED
            ),
            None if is_comparison or isinstance(answer, Refusal) else answer,
        )
        tally = self.ledger.commit(entry) + Tally(rejected=result.rejected)
        self.metrics.count_call(record)
        self.metrics.count_values(self.name, tally)
        details = {
            "purpose": str(call.purpose),
            "window": str(call.window),
            "points": len(call.points) or "all",
        }
        said = log.bind(source=self.name, outcome=str(record.outcome), **details)
        if isinstance(answer, Refusal):
            said.warning("call brought nothing", error=str(answer))
        elif answer.rejected:
            said.warning("values rejected", **vars(tally), reasons=answer.reasons)
        else:
            said.info("call answered", **vars(tally))

    def _read(self, exchange: Exchange, asked: Window | None) -> Result:
        reply, now = exchange.result, self.clock.now()
        if isinstance(reply, Refusal):
            return Result(reply)
        # The Date header is written between the request and the answer, and drops the fraction.
        answered = now - exchange.duration + timedelta(seconds=reply.answered_after)
        skew = round((reply.date - answered).total_seconds() + 0.5) if reply.date else None
        batch = Batch(now, asked)
        try:
            self.api.read(reply, batch)
            if batch.rejected and not len(batch):
                raise Unreadable(f"every value is bad, first {batch.reasons[0]}")
        except Refusal as refusal:
            return Result(refusal, skew)
        except Unreadable as error:
            text = f"the reply is of no use: {error}"
            return Result(Refusal(Fault.UNREADABLE, "unreadable", text), skew, batch.rejected)
        except Exception as error:
            # A fault in our own reader must not lose the reply: archived, it can be replayed.
            log.exception("the reader failed", source=self.name)
            return Result(Refusal(Fault.UNREADABLE, "unreadable", one_line(repr(error))), skew)
        return Result(batch, skew)

    def _lesson(
        self, now: datetime, call: Call, result: Result, *, is_comparison: bool
    ) -> Callable[[Coverage], Coverage]:
        answer, direction = result.answer, None
        if is_comparison and isinstance(answer, Batch):
            direction = repair.verdict(
                answer, self.ledger.repaired_values(call.points, call.window)
            )

        def learn(coverage: Coverage) -> Coverage:
            if result.clock_skew is not None:
                coverage = replace(
                    coverage, memory=replace(coverage.memory, clock_skew=result.clock_skew)
                )
            s = self._situate(now, coverage)
            if isinstance(answer, Refusal):
                coverage = after_refusal(s, call, answer)
            elif direction:
                coverage = after_comparison(s, call, direction)
            else:
                coverage = after_answer(s, call, answer)
            return count_expired(Situation(now, coverage, self.policy))

        return learn

    def _original(self, call: Call, exchange: Exchange, *, replay: bool) -> Original | None:
        if not isinstance(exchange.result, Reply) or not exchange.result.body:
            return None
        hints = self.api.hints | {"window": list(call.window), "replay": replay}
        return Original(self.name, exchange.result.body, exchange.sent_at, hints=hints)

    def _situate(self, now: datetime, coverage: Coverage) -> Situation:
        situation = Situation(now, coverage, self.policy)
        # A repairing source follows the other's points as they come and go.
        return replace(situation, coverage=enrol(situation)) if self.policy.repairs else situation


def _record(source: str, call: Call, exchange: Exchange, answer: Batch | Refusal) -> CallRecord:
    what = (source, exchange.sent_at, exchange.duration, call.window, call.purpose)
    if isinstance(answer, Refusal):
        return CallRecord(*what, answer.fault.outcome, answer.code, answer.call_id)
    return CallRecord(*what, Outcome.OK if len(answer) else Outcome.EMPTY)
