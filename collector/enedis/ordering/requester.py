"""Ask Enedis for each meter in turn, and react to what it answers."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import Enum, auto

from collector.daemon.gate import Exchange
from collector.enedis.ordering import waits
from collector.enedis.ordering.service import (
    AlreadyPending,
    NoToken,
    OrderService,
    SourceRefused,
    WrongSetting,
)
from collector.enedis.settings import REPEAT_AFTER
from collector.enedis.source import Source
from collector.enedis.store import meters, requests
from collector.enedis.store.requests import Reservation
from collector.model.calls import CallFailure, CallRecord, Fault, Outcome, Purpose
from collector.model.time import Window, to_minute
from collector.net.http import Request
from collector.store import calls
from collector.store.database import Transaction

_LONGEST_IDLE = 5.0


class Disposition(Enum):
    """What became of a request."""

    ACCEPTED = auto()
    ALREADY_PENDING = auto()
    UNCERTAIN = auto()
    """Enedis may have taken it, so it is not repeated."""
    METER_REFUSED = auto()
    CREDENTIALS_REFUSED = auto()
    NOT_TAKEN = auto()
    """Enedis is busy or broken."""
    NOT_SENT = auto()

    @staticmethod
    def of(refusal: CallFailure) -> "Disposition":
        if isinstance(refusal, AlreadyPending):
            return Disposition.ALREADY_PENDING
        if not refusal.was_sent:
            return Disposition.NOT_SENT
        if refusal.fault in (Fault.POINT_REFUSED, Fault.BAD_REQUEST):
            return Disposition.METER_REFUSED
        if refusal.fault.outcome is Outcome.UNAUTHORIZED:
            return Disposition.CREDENTIALS_REFUSED
        # A gateway that answers 502 or 504 had passed the request on.
        if refusal.status in (None, 502, 504):
            return Disposition.UNCERTAIN
        return Disposition.NOT_TAKEN


@dataclass(frozen=True)
class Answer:
    disposition: Disposition
    text: str
    """The id that Enedis gave the request, or else what happened."""


class Requester:
    def __init__(self, source: Source, service: OrderService) -> None:
        self._source, self._service, self._settings = source, service, source.settings
        self._meters = {meter.prm: meter for meter in source.settings.meters}
        self._idle_until = 0.0

    async def ask_next(self) -> bool:
        """Ask for the meter that is due first, if one is. Says whether it used a slot."""
        source, clock = self._source, self._source.context.clock
        if clock.monotonic() < self._idle_until:
            return False
        due = await source.query(requests.next_due, source.name, source.points)
        if due is None or due[1] > timedelta():
            return self._idle(due[1].total_seconds() if due else _LONGEST_IDLE)
        if not await source.gate.is_open():
            return False
        try:
            request = await self._service.order(self._meters[due[0]], wait=False)
        except NoToken:
            return self._idle(self._settings.call_interval.total_seconds())
        held = await source.query(self._reserve, due[0], early=False)
        if not isinstance(held, Reservation):
            return False
        exchange = await source.gate.send(request)
        if exchange is None:
            await source.query(requests.withdraw, held, held.before.due_at)
            return False
        await self._record(held, request, exchange)
        return True

    async def ask_now(self, point: str) -> Answer:
        """For a person who is waiting: even a refused meter is tried. Raises NoToken."""
        answer = await self._ask_soon(point)
        if answer.disposition is Disposition.CREDENTIALS_REFUSED:
            # The token may only have expired early.
            return await self._ask_soon(point)
        return answer

    async def _ask_soon(self, point: str) -> Answer:
        request = await self._service.order(self._meters[point], wait=True)
        held = await self._source.query(self._reserve, point, early=True)
        if not isinstance(held, Reservation):
            text = f"Enedis would refuse the same request before {held:%Y-%m-%dT%H:%M:%SZ}"
            return Answer(Disposition.ALREADY_PENDING, text)
        return await self._record(held, request, await self._source.gate.send_soon(request))

    def _idle(self, seconds: float) -> bool:
        self._idle_until = self._source.context.clock.monotonic() + min(seconds, _LONGEST_IDLE)
        return False

    def _reserve(self, tx: Transaction, point: str, *, early: bool) -> Reservation | datetime:
        """Reserve the request, or else say from when it is allowed."""
        meters.lock(tx)
        name, every = self._source.name, self._settings.request_every
        before = requests.schedule(tx, name, point)
        allowed = before.due_at
        if early:
            allowed = before.asked_at + min(every, REPEAT_AFTER) if before.asked_at else before.now
        if before.now < allowed:
            return allowed
        return requests.reserve(tx, name, point, before, every, self._settings.overdue_after)

    async def _record(self, held: Reservation, request: Request, exchange: Exchange) -> Answer:
        result = self._read(exchange)
        refusal = result if isinstance(result, CallFailure) else None
        answer = Answer(Disposition.of(refusal) if refusal else Disposition.ACCEPTED, str(result))
        sent = to_minute(exchange.sent_at)
        call = CallRecord(
            held.source,
            exchange.sent_at,
            exchange.duration,
            Window(sent - meters.REACH, sent),
            Purpose.REQUEST,
            refusal.fault.outcome if refusal else Outcome.OK,
            error_code=refusal.code if refusal else None,
            provider_call_id=refusal.call_id if refusal else answer.text,
            request_id=request.id,
            error=refusal.text if refusal else None,
            points=(held.point,),
        )
        at = exchange.sent_at + exchange.duration

        def commit(tx: Transaction) -> None:
            meters.lock(tx)
            if refusal and answer.disposition is not Disposition.ALREADY_PENDING:
                self._note_failure(tx, held, request, refusal, at)
            else:
                self._note_success(tx, held, answer, at)
            calls.record(tx, call)
            self._source.gate.settle(tx, exchange, self._with_wait(refusal, held))

        def in_transaction() -> None:
            with self._source.transaction() as tx:
                commit(tx)

        await self._source.gate.store(in_transaction)
        self._source.context.metrics.count_call(call)
        log = self._source.log.warning if refusal else self._source.log.info
        said = {"outcome": str(call.outcome), "answer": answer.text}
        log("request", point=held.point, **said, request_id=request.id)
        return answer

    def _read(self, exchange: Exchange) -> str | CallFailure:
        if isinstance(reply := exchange.result, CallFailure):
            return self._service.explain(reply)
        try:
            return self._service.read_answer(reply)
        except CallFailure as refusal:
            return replace(refusal, call_id=reply.call_id)

    def _note_success(
        self, tx: Transaction, held: Reservation, answer: Answer, at: datetime
    ) -> None:
        column = "request_id" if answer.disposition is Disposition.ACCEPTED else "detail"
        requests.leave_pending(tx, held, at, self._settings.request_every, **{column: answer.text})
        requests.set_problem(tx, held, None, failures=0, suspended=False)
        meters.resume(tx, held.source, held.point)
        meters.note_success(tx, held.source)
        self._service.note_granted(tx)

    def _note_failure(
        self,
        tx: Transaction,
        held: Reservation,
        request: Request,
        refusal: CallFailure,
        at: datetime,
    ) -> None:
        settings, before, failures = self._settings, held.before, held.before.failures
        # With no call id, so that meters which fail alike can be reported together.
        problem = str(replace(refusal, call_id=None))
        match Disposition.of(refusal):
            case Disposition.METER_REFUSED:
                refusals = failures if before.suspended else 0
                wait = waits.after_refusal(settings, refusals)
                wait = timedelta(days=1) if isinstance(refusal, WrongSetting) else wait
                due = waits.before_loss(at, wait, before.asked_at)
                requests.fail(tx, held, due, str(refusal))
                requests.set_problem(tx, held, problem, failures=refusals + 1, suspended=True)
                meters.suspend(tx, held.source, held.point)
                self._service.note_granted(tx)
                return
            case Disposition.CREDENTIALS_REFUSED if self._service.note_denied(tx, request):
                requests.withdraw(tx, held, at)
                return
            case Disposition.CREDENTIALS_REFUSED if isinstance(refusal, SourceRefused):
                requests.withdraw(tx, held, at + waits.after_failure(settings, 2))
                return
            case Disposition.UNCERTAIN:
                detail = f"Enedis may or may not have taken it. {refusal}"
                requests.leave_pending(tx, held, at, settings.request_every, detail=detail)
            case Disposition.NOT_SENT:
                requests.withdraw(tx, held, at + waits.briefly(settings, failures))
            case _:
                requests.withdraw(tx, held, at + waits.after_failure(settings, failures))
        # A refused meter keeps its reason until Enedis takes a request for it.
        if not before.suspended:
            requests.set_problem(tx, held, problem, failures=failures + 1, suspended=False)

    def _with_wait(self, refusal: CallFailure | None, held: Reservation) -> CallFailure | None:
        """A 429 holds back every meter, not only the one that got it."""
        if refusal and refusal.fault is Fault.THROTTLED and not refusal.wait:
            return replace(refusal, wait=waits.briefly(self._settings, held.before.failures))
        return refusal
