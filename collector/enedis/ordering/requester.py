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
from collector.enedis.store.requests import Claim
from collector.model.calls import CallRecord, Fault, Outcome, Purpose, Refusal
from collector.store import calls
from collector.store.database import Transaction

_SUSPENSION = timedelta(days=1)
_LONGEST_IDLE = 5.0
_LONGEST_THROTTLE = 30
"""In call intervals, where a 429 names no wait."""


class Verdict(Enum):
    ACCEPTED = auto()
    ALREADY_PENDING = auto()
    UNCERTAIN = auto()
    """Enedis may have taken it, so it is not repeated."""
    INELIGIBLE = auto()
    DENIED = auto()
    """The token was refused."""
    PUT_OFF = auto()

    @staticmethod
    def of(refusal: Refusal | None) -> "Verdict":
        if refusal is None:
            return Verdict.ACCEPTED
        if refusal.code == api.ALREADY_PENDING:
            return Verdict.ALREADY_PENDING
        if refusal.fault in (Fault.POINT_REFUSED, Fault.BAD_REQUEST):
            return Verdict.INELIGIBLE
        if refusal.fault is Fault.TOKEN_EXPIRED:
            return Verdict.DENIED
        # A gateway that answers 502 or 504 had passed the request on.
        answered = refusal.code.startswith("HTTP_") and refusal.code[5:] not in ("502", "504")
        return Verdict.PUT_OFF if answered or refusal.code == "tls" else Verdict.UNCERTAIN


@dataclass(frozen=True)
class Answer:
    verdict: Verdict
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
        claim = await source.query(self._claim, due[0], early=False)
        if not isinstance(claim, Claim):
            return False
        exchange = await source.gate.send(api.ask(self._settings, self._meters[due[0]], token))
        if exchange is None:
            await source.query(requests.withdraw, claim, claim.before.due_at)
            return False
        await self._conclude(claim, token, exchange)
        return True

    async def ask_now(self, point: str) -> Answer:
        """For a person who is waiting: even a suspended meter is tried. Raises NoToken."""
        answer = await self._ask_soon(point)
        return await self._ask_soon(point) if answer.verdict is Verdict.DENIED else answer

    async def _ask_soon(self, point: str) -> Answer:
        token = await self._login.token(wait=True)
        claim = await self._source.query(self._claim, point, early=True)
        if not isinstance(claim, Claim):
            text = f"Enedis would refuse the same request before {claim:%Y-%m-%dT%H:%M:%SZ}"
            return Answer(Verdict.ALREADY_PENDING, text)
        request = api.ask(self._settings, self._meters[point], token)
        return await self._conclude(claim, token, await self._source.gate.send_soon(request))

    def _idle(self, seconds: float) -> bool:
        self._idle_until = self._source.context.clock.monotonic() + min(seconds, _LONGEST_IDLE)
        return False

    def _claim(self, tx: Transaction, point: str, *, early: bool) -> Claim | datetime:
        """The right to ask, or else when there will be one."""
        meters.lock(tx)
        name, every = self._source.name, self._settings.request_every
        before = requests.schedule(tx, name, point)
        allowed = before.due_at
        if early:
            allowed = before.asked_at + min(every, REPEAT_AFTER) if before.asked_at else before.now
        if before.now < allowed:
            return allowed
        return requests.claim(tx, name, point, before, every, self._settings.overdue_after)

    async def _conclude(self, claim: Claim, token: str, exchange: Exchange) -> Answer:
        request_id, refusal = None, None
        try:
            if isinstance(exchange.result, Refusal):
                raise exchange.result
            request_id = api.read_answer(exchange.result)
        except Refusal as error:
            refusal = error
        answer = Answer(Verdict.of(refusal), request_id or str(refusal))
        outcome, code = (refusal.fault.outcome, refusal.code) if refusal else (Outcome.OK, None)
        when = (exchange.sent_at, exchange.duration, None)
        call = CallRecord(claim.source, *when, Purpose.REQUEST, outcome, code, request_id)

        def commit(tx: Transaction) -> None:
            meters.lock(tx)
            self._react(tx, claim, token, answer, exchange.sent_at + exchange.duration)
            calls.record(tx, call)
            self._source.gate.settle(tx, exchange, self._with_wait(refusal, claim))

        await self._source.query(commit)
        self._source.context.metrics.count_call(call)
        log = self._source.log.warning if refusal else self._source.log.info
        log("request", point=claim.point, outcome=str(outcome), answer=answer.text)
        return answer

    def _react(
        self, tx: Transaction, claim: Claim, token: str, answer: Answer, at: datetime
    ) -> None:
        name, every = claim.source, self._settings.request_every
        match answer.verdict:
            case Verdict.ACCEPTED | Verdict.ALREADY_PENDING:
                named = answer.verdict is Verdict.ACCEPTED
                request_id, detail = (answer.text, None) if named else (None, answer.text)
                requests.leave_pending(tx, claim, at, every, request_id, detail)
                requests.diagnose(tx, claim, None, suspended=False)
                meters.resume(tx, name, claim.point)
                meters.succeed(tx, name)
            case Verdict.UNCERTAIN:
                detail = f"{answer.text}, so Enedis may or may not have taken it"
                requests.leave_pending(tx, claim, at, every, None, detail)
                requests.diagnose(tx, claim, answer.text, suspended=None)
            case Verdict.INELIGIBLE:
                requests.fail(tx, claim, at + _SUSPENSION, answer.text)
                requests.diagnose(tx, claim, answer.text, suspended=True)
                meters.suspend(tx, name, claim.point)
            case Verdict.DENIED:
                hopeful = logins.deny(tx, name, token)
                requests.withdraw(tx, claim, at if hopeful else at + self._back_off(claim))
                if not hopeful:
                    requests.diagnose(tx, claim, answer.text, suspended=None)
                return
            case Verdict.PUT_OFF:
                requests.withdraw(tx, claim, at + self._back_off(claim))
                requests.diagnose(tx, claim, answer.text, suspended=None)
        logins.accept(tx, name)

    def _back_off(self, claim: Claim) -> timedelta:
        """Four call intervals, then sixteen, and so on up to `request_every`."""
        intervals: int = 4 ** min(claim.before.failures + 1, 8)
        return min(intervals * self._settings.call_interval, self._settings.request_every)

    def _with_wait(self, refusal: Refusal | None, claim: Claim) -> Refusal | None:
        """A 429 holds back every meter, not only the one that got it."""
        if refusal and refusal.fault is Fault.THROTTLED and not refusal.wait:
            longest = _LONGEST_THROTTLE * self._settings.call_interval
            return replace(refusal, wait=min(self._back_off(claim), longest))
        return refusal
