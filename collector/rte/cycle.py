"""The one cycle that serves SOAP and REST.

slot due → plan → token → stamp the quota → send → parse → commit
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

import structlog

from collector.daemon.clock import Clock
from collector.daemon.gate import Exchange, Gate
from collector.daemon.threads import in_thread
from collector.model.batch import Batch
from collector.model.calls import Call, CallFailure, CallRecord, Fault, Outcome
from collector.model.errors import Unreadable, one_line
from collector.model.originals import Original
from collector.model.precedence import Tally
from collector.model.time import FOREVER, Window, to_text
from collector.monitor.metrics import Metrics
from collector.net.http import Reply, Request
from collector.rte.api import Api, Reference
from collector.rte.credentials import ClientCredentials
from collector.rte.placeholders import Unpublished, without_placeholders
from collector.rte.planning import repair
from collector.rte.planning.answers import after_answer, after_comparison, heard_in
from collector.rte.planning.coverage import Coverage
from collector.rte.planning.enrolment import enrol
from collector.rte.planning.expiry import count_expired
from collector.rte.planning.failures import after_failure
from collector.rte.planning.planner import next_call
from collector.rte.planning.policy import Policy
from collector.rte.planning.situation import LATE_BY, Situation
from collector.rte.store.ledger import Entry, Ledger

log = structlog.get_logger()

Plan = Callable[[Situation], Call | None]

_LONGEST_REST = 5.0
_NO_REFERENCE = Reference(None)
_REPLAYED = (Outcome.OK, Outcome.EMPTY, Outcome.UNREADABLE)


@dataclass(frozen=True)
class Result:
    """What came of a call."""

    answer: Batch | CallFailure
    clock_skew: float | None = None
    rejected: int = 0
    """Values in a reply that gave no batch."""
    reference: Reference = _NO_REFERENCE

    @property
    def refusal(self) -> CallFailure | None:
        return self.answer if isinstance(self.answer, CallFailure) else None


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

    async def turn(self, plan: Plan = next_call) -> bool:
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
            request = await self._request(situation, call)
        except CallFailure as refusal:
            return Result(refusal)
        exchange = await self.gate.send_soon(request)
        # A sandbox's canned reply has nothing to do with the window asked for.
        result = await in_thread(self._read, exchange, None if canned else call.window)
        record = _record(self.name, call, request.id, exchange, result)
        await in_thread(
            self.ledger.commit, Entry(record, self.gate.next_slot(exchange, result.refusal))
        )
        return result

    async def _make(self, situation: Situation, call: Call) -> bool:
        try:
            request = await self._request(situation, call)
        except CallFailure as refusal:
            # With no token no call leaves, so the slot is still free.
            failure = Exchange(self.clock.now(), timedelta(0), replace(refusal, was_sent=False))
            await in_thread(self._conclude, situation, call, None, failure)
            return False
        if exchange := await self.gate.send(request):
            await self.gate.store(partial(self._conclude, situation, call, request.id, exchange))
        return exchange is not None

    async def _request(self, situation: Situation, call: Call) -> Request:
        token = await self.credentials.token(self.clock.now())
        return self.api.request(call, token, situation.memory.other_spelling, self.clock.now())

    def _conclude(
        self, planned: Situation, call: Call, request_id: str | None, exchange: Exchange
    ) -> None:
        result = self._read(exchange, call.window)
        answer, refusal = result.answer, result.refusal
        if refusal and refusal.fault in (Fault.TOKEN_EXPIRED, Fault.NOT_SUBSCRIBED):
            self.credentials.forget()
        record = _record(self.name, call, request_id, exchange, result)
        # A reply that only tests the direction must not be stored, now or by a replay.
        is_comparison = repair.must_compare(planned)
        hints: dict[str, object] = {
            "window": list(call.window),
            "replay": not is_comparison and record.outcome in _REPLAYED,
        }
        batch = None
        if isinstance(answer, Batch) and not is_comparison:
            batch = answer
            if any(curve.valued != curve.held for curve in answer):
                hints["unpublished"] = unpublished = _unpublished(planned, answer)
                batch = without_placeholders(answer, unpublished)
        original = None
        if isinstance(reply := exchange.result, Reply) and reply.body:
            original = Original(
                self.name, reply.body, exchange.sent_at, hints=self.api.hints | hints
            )
        entry = Entry(
            record,
            self.gate.next_slot(exchange, refusal) if request_id else None,
            self._lesson(planned.now, call, result, is_comparison=is_comparison),
            original,
            batch,
        )
        tally = self.ledger.commit(entry) + Tally(rejected=result.rejected)
        self.metrics.count_call(record)
        self.metrics.count_values(self.name, tally)
        said = log.bind(
            source=self.name,
            outcome=str(record.outcome),
            purpose=str(call.purpose),
            reason=call.reason and str(call.reason),
            window=str(call.window),
            points=" ".join(call.points)
            if 0 < len(call.points) <= 3
            else len(call.points) or "all",
            call_id=record.provider_call_id,
        )
        if isinstance(answer, CallFailure):
            said.warning("call brought nothing", error=str(answer))
        elif answer.rejected:
            said.warning("values rejected", **vars(tally), reasons=answer.reasons)
        else:
            said.info("call answered", **vars(tally), placeholders=len(answer) - len(batch or ()))

    def _read(self, exchange: Exchange, asked: Window | None) -> Result:
        reply, now = exchange.result, self.clock.now()
        if isinstance(reply, CallFailure):
            return Result(reply)
        # The Date header is written between the request and the answer, and drops the fraction.
        answered = now - exchange.duration + timedelta(seconds=reply.answered_after)
        skew = round((reply.date - answered).total_seconds() + 0.5) if reply.date else None
        batch = Batch(now, asked)
        try:
            reference = self.api.read(reply, batch)
            if batch.rejected and not len(batch):
                raise Unreadable(f"every value is bad, first {batch.reasons[0]}")
        except CallFailure as refusal:
            return Result(refusal, skew)
        except Unreadable as error:
            text = f"the reply is of no use: {error}"
        except Exception as error:
            # A fault in our own reader must not lose the reply: archived, it can be replayed.
            log.exception("the reader failed", source=self.name)
            text = one_line(repr(error))
        else:
            return Result(batch, skew, reference=reference)
        failure = CallFailure(Fault.UNREADABLE, "unreadable", text, reply.call_id)
        return Result(failure, skew, batch.rejected)

    def _lesson(
        self, now: datetime, call: Call, result: Result, *, is_comparison: bool
    ) -> Callable[[Coverage], Coverage]:
        answer, direction = result.answer, None
        if is_comparison and isinstance(answer, Batch):
            direction = repair.compare(
                answer, self.ledger.repaired_values(call.points, call.window)
            )

        reply = heard_in(answer, self.policy.step) if isinstance(answer, Batch) else {}

        def learn(before: Coverage) -> Coverage:
            s = self._situate(now, before)
            if result.clock_skew not in (None, s.memory.clock_skew):
                s = s.remembering(clock_skew=result.clock_skew)
            if isinstance(answer, CallFailure):
                coverage = after_failure(s, call, answer)
            elif direction:
                coverage = after_comparison(s, call, reply, direction)
            else:
                coverage = after_answer(s, call, reply)
            after = count_expired(Situation(now, coverage, self.policy))
            _log_news(self.name, before, after)
            return after

        return learn

    def _situate(self, now: datetime, coverage: Coverage) -> Situation:
        situation = Situation(now, coverage, self.policy)
        # A repairing source follows the other's points as they come and go.
        return replace(situation, coverage=enrol(situation)) if self.policy.repairs else situation


def _unpublished(s: Situation, batch: Batch) -> Unpublished:
    """A step counts as out once the usual delay has passed, and another meter is well past it."""
    ends = [heard.valued_until for heard in heard_in(batch, s.policy.step).values()]
    newest = max([0, *ends, *(point.valued_until for point in s.points)])
    delay = s.usual_delay or 0
    late = [code for code, frontier in s.memory.frontiers.items() if frontier.delay > delay]
    start = min(s.present - max(delay + 5, s.policy.publication_delay), newest - LATE_BY)
    return Unpublished(start, late)


def _log_news(source: str, before: Coverage, after: Coverage) -> None:
    said = log.bind(source=source)
    if lost := after.expired_values - before.expired_values:
        said.warning("values expired", values=lost, until=to_text(after.counted_until))
    known = {obstacle.point for obstacle in before.memory.obstacles}
    for point, window, error, *_ in after.memory.obstacles:
        if point not in known:
            steps = "all" if window.end == FOREVER else str(window)
            said.warning("set aside", point=point or "all", window=steps, error=error)
    for name in ("points", "span", "volume", "pace"):
        was, now = (getattr(each.memory, name).too_large for each in (before, after))
        if was != now:
            said.info("a limit on calls has changed", limit=name, too_large=now)


def _record(
    source: str, call: Call, request_id: str | None, exchange: Exchange, result: Result
) -> CallRecord:
    answer, (call_id, code), error = result.answer, result.reference, None
    if isinstance(answer, CallFailure):
        outcome, code, call_id, error = (
            answer.fault.outcome,
            answer.code,
            answer.call_id,
            answer.text,
        )
    else:
        outcome = Outcome.OK if any(curve.valued for curve in answer) else Outcome.EMPTY
        error = (
            f"{answer.rejected:,} rejected, first {answer.reasons[0]}" if answer.rejected else None
        )
    what = (source, exchange.sent_at, exchange.duration, call.window, call.purpose)
    return CallRecord(*what, outcome, code, call_id, request_id, error, call.points, call.reason)
