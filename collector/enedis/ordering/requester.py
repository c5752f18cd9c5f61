"""Ask Enedis for each meter in turn, and react to what it answers."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import Enum, auto

from collector.daemon.gate import Exchange
from collector.enedis.ordering import api
from collector.enedis.ordering.login import Login, NoToken
from collector.enedis.settings import REPEAT_AFTER
from collector.enedis.source import Source
from collector.enedis.store import logins, meters, requests
from collector.enedis.store.requests import Reservation
from collector.model.calls import CallRecord, Fault, Outcome, Purpose, Refusal
from collector.store import calls
from collector.store.database import Transaction

_SUSPENSION = timedelta(days=1)
_LONGEST_IDLE = 5.0
_LONGEST_THROTTLE = 30
"""In call intervals, where a 429 names no wait."""


class Disposition(Enum):
    ACCEPTED = auto()
    ALREADY_PENDING = auto()
    UNCERTAIN = auto()
    """Enedis may have taken it, so it is not repeated."""
    INELIGIBLE = auto()
    DENIED = auto()
    """The token was refused."""
    PUT_OFF = auto()

    @staticmethod
    def of(refusal: Refusal | None) -> "Disposition":
        if refusal is None:
            return Disposition.ACCEPTED
        if refusal.code == api.ALREADY_PENDING:
            return Disposition.ALREADY_PENDING
        if refusal.fault in (Fault.POINT_REFUSED, Fault.BAD_REQUEST):
            return Disposition.INELIGIBLE
        if refusal.fault is Fault.TOKEN_EXPIRED:
            return Disposition.DENIED
        # A gateway that answers 502 or 504 had passed the request on.
        answered = refusal.status not in (None, 502, 504)
        return Disposition.PUT_OFF if answered or refusal.code == "tls" else Disposition.UNCERTAIN


@dataclass(frozen=True)
class Answer:
    disposition: Disposition
    text: str
    """The request's id, or else what happened."""


class Requester:
    def __init__(self, source: Source, login: Login) -> None:
        self._source, self._login, self._settings = source, login, source.settings
        self._meters = {meter.prm: meter for meter in source.settings.meters}
        self._idle_until = 0.0

    async def ask_next(self) -> bool:
        """Ask for the meter that is due first, if one is. Says whether a call left."""
        source, clock = self._source, self._source.context.clock
        if clock.monotonic() < self._idle_until:
            return False
        due = await source.query(requests.next_due, source.name, source.points)
        if due is None or due[1] > timedelta():
            return self._idle(due[1].total_seconds() if due else _LONGEST_IDLE)
        if not await source.gate.is_open():
            return False
        try:
            token = await self._login.token()
        except NoToken:
            return self._idle(self._settings.call_interval.total_seconds())
        held = await source.query(self._reserve, due[0], early=False)
        if not isinstance(held, Reservation):
            return False
        exchange = await source.gate.send(api.ask(self._settings, self._meters[due[0]], token))
        if exchange is None:
            await source.query(requests.withdraw, held, held.before.due_at)
            return False
        await self._record(held, token, exchange)
        return True

    async def ask_now(self, point: str) -> Answer:
        """For a person who is waiting: even a suspended meter is tried. Raises NoToken."""
        answer = await self._ask_soon(point)
        return await self._ask_soon(point) if answer.disposition is Disposition.DENIED else answer

    async def _ask_soon(self, point: str) -> Answer:
        token = await self._login.token(wait=True)
        held = await self._source.query(self._reserve, point, early=True)
        if not isinstance(held, Reservation):
            text = f"Enedis would refuse the same request before {held:%Y-%m-%dT%H:%M:%SZ}"
            return Answer(Disposition.ALREADY_PENDING, text)
        request = api.ask(self._settings, self._meters[point], token)
        return await self._record(held, token, await self._source.gate.send_soon(request))

    def _idle(self, seconds: float) -> bool:
        self._idle_until = self._source.context.clock.monotonic() + min(seconds, _LONGEST_IDLE)
        return False

    def _reserve(self, tx: Transaction, point: str, *, early: bool) -> Reservation | datetime:
        """The right to ask, or else when there will be one."""
        meters.lock(tx)
        name, every = self._source.name, self._settings.request_every
        before = requests.schedule(tx, name, point)
        allowed = before.due_at
        if early:
            allowed = before.asked_at + min(every, REPEAT_AFTER) if before.asked_at else before.now
        if before.now < allowed:
            return allowed
        return requests.reserve(tx, name, point, before, every, self._settings.overdue_after)

    async def _record(self, held: Reservation, token: str, exchange: Exchange) -> Answer:
        request_id, refusal = None, None
        try:
            if isinstance(exchange.result, Refusal):
                raise exchange.result
            request_id = api.read_answer(exchange.result)
        except Refusal as error:
            refusal = error
        answer = Answer(Disposition.of(refusal), request_id or str(refusal))
        outcome, code = (refusal.fault.outcome, refusal.code) if refusal else (Outcome.OK, None)
        when = (exchange.sent_at, exchange.duration, None)
        call = CallRecord(held.source, *when, Purpose.REQUEST, outcome, code, request_id)

        def commit(tx: Transaction) -> None:
            meters.lock(tx)
            self._react(tx, held, token, answer, exchange.sent_at + exchange.duration)
            calls.record(tx, call)
            self._source.gate.settle(tx, exchange, self._with_wait(refusal, held))

        await self._source.query(commit)
        self._source.context.metrics.count_call(call)
        log = self._source.log.warning if refusal else self._source.log.info
        log("request", point=held.point, outcome=str(outcome), answer=answer.text)
        return answer

    def _react(
        self, tx: Transaction, held: Reservation, token: str, answer: Answer, at: datetime
    ) -> None:
        name, every = held.source, self._settings.request_every
        match answer.disposition:
            case Disposition.ACCEPTED | Disposition.ALREADY_PENDING:
                named = answer.disposition is Disposition.ACCEPTED
                request_id, detail = (answer.text, None) if named else (None, answer.text)
                requests.leave_pending(tx, held, at, every, request_id=request_id, detail=detail)
                requests.set_problem(tx, held, None, suspended=False)
                meters.resume(tx, name, held.point)
                meters.succeed(tx, name)
            case Disposition.UNCERTAIN:
                detail = f"{answer.text}, so Enedis may or may not have taken it"
                requests.leave_pending(tx, held, at, every, detail=detail)
                requests.set_problem(tx, held, answer.text, suspended=None)
            case Disposition.INELIGIBLE:
                requests.fail(tx, held, at + _SUSPENSION, answer.text)
                requests.set_problem(tx, held, answer.text, suspended=True)
                meters.suspend(tx, name, held.point)
            case Disposition.DENIED:
                may_refresh = logins.deny(tx, name, token)
                requests.withdraw(tx, held, at if may_refresh else at + self._back_off(held))
                if not may_refresh:
                    requests.set_problem(tx, held, answer.text, suspended=None)
                return
            case Disposition.PUT_OFF:
                requests.withdraw(tx, held, at + self._back_off(held))
                requests.set_problem(tx, held, answer.text, suspended=None)
        logins.accept(tx, name)

    def _back_off(self, held: Reservation) -> timedelta:
        """Four call intervals, then sixteen, and so on up to `request_every`."""
        intervals: int = 4 ** min(held.before.failures + 1, 8)
        return min(intervals * self._settings.call_interval, self._settings.request_every)

    def _with_wait(self, refusal: Refusal | None, held: Reservation) -> Refusal | None:
        """A 429 holds back every meter, not only the one that got it."""
        if refusal and refusal.fault is Fault.THROTTLED and not refusal.wait:
            longest = _LONGEST_THROTTLE * self._settings.call_interval
            return replace(refusal, wait=min(self._back_off(held), longest))
        return refusal
