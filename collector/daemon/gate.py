"""The one way out to a provider's API: every call that counts against a quota passes here."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import structlog

from collector.config.source import EndpointSettings
from collector.daemon.clock import Clock
from collector.daemon.threads import in_thread
from collector.model.calls import CallFailure, Fault
from collector.net.http import Reply, Request, TooLate, Transport
from collector.store import quota
from collector.store.database import (
    Database,
    DatabaseDown,
    DatabaseError,
    DatabaseFull,
    Transaction,
)

log = structlog.get_logger()

_LEAST_ALLOWANCE = 0.5
_ATTEMPTS = 4
_LONGEST_FLIGHT = 5
"""Intervals for which a call that is never recorded holds up the next, however long its timeout."""
_STORE_AGAIN_AFTER, _GIVE_UP_AFTER = 20.0, 900.0


class _Unstored(NamedTuple):
    commit: Callable[[], None]
    error: DatabaseError
    since: float
    retry_at: float


@dataclass(frozen=True)
class Exchange:
    """A call, and what came of it."""

    sent_at: datetime
    """Its stamp, on the database's clock."""
    duration: timedelta
    result: Reply | CallFailure
    reached_after: timedelta | None = None
    """From the stamp until the provider had the request, at the latest. None if it never left."""


class Gate:
    """A process stamps the quota and then calls, so a call always leaves some time after its stamp.

    Each stamp reserves an allowance for that delay, on top of the interval, in case the process
    dies. A call that overruns its allowance is not sent, and is stamped again with a larger one.

    A call that outlasts the interval keeps the gate shut until it is recorded, or must have ended.
    Otherwise a replica would plan the same call again, not knowing what came of this one.
    """

    def __init__(
        self,
        settings: EndpointSettings,
        database: Database,
        transport: Transport,
        clock: Clock,
        count_overrun: Callable[[], None] = lambda: None,
    ) -> None:
        self._quota, self._interval = settings.quota, settings.call_interval
        self._database, self._transport, self._clock = database, transport, clock
        self._count_overrun = count_overrun
        self.timeout = max(settings.call_timeout.total_seconds(), 1.0)
        """How long this source's transactions may hold up a replica."""
        self.tick = min(max(self._interval / 4, timedelta(milliseconds=25)), timedelta(seconds=1))
        """How often to look for a free slot."""
        flight = min(1.1 * settings.call_timeout, _LONGEST_FLIGHT * self._interval)
        self._reserve = max(self._interval, flight)
        self._delays: deque[float] = deque([0.0], maxlen=8)
        """Seconds that the last calls took from before their stamp until they had left."""
        self._closed_until = 0.0
        self._rested_at = 0.0
        """An interval after our own last call: setting the database's clock cannot move this."""
        self._unstored: _Unstored | None = None

    @property
    def _allowance(self) -> float:
        return _LEAST_ALLOWANCE + min(2 * max(self._delays), self.timeout)

    async def is_open(self) -> bool:
        """Whether the slot is free. One that is about to be is waited for, so none is wasted."""
        if self._unstored:
            await self._store_again(self._unstored)
        tick = self.tick.total_seconds()
        if self._clock.monotonic() + tick < self._closed_until:
            return False
        wait = await in_thread(self._wait, first=False)
        wait = max(wait, self._rested_at - self._clock.monotonic())
        if wait > tick:
            # A call in flight elsewhere may yet give back some of what it has reserved.
            longest = min(self._interval.total_seconds() / 2, 60)
            self._closed_until = self._clock.monotonic() + min(wait - self._allowance, longest)
            return False
        await self._clock.sleep(wait)
        return True

    async def store(self, commit: Callable[[], None]) -> None:
        """Record a call. If the database refuses, the gate stays shut until it has taken this."""
        try:
            await in_thread(commit)
        except DatabaseError as error:
            # One that is down refuses the next stamp too, and may have kept this commit.
            if not isinstance(error, DatabaseDown):
                now = self._clock.monotonic()
                since = self._unstored.since if self._unstored else now
                retry_at = now + min(self._interval.total_seconds(), _STORE_AGAIN_AFTER)
                self._unstored = _Unstored(commit, error, since, retry_at)
            raise
        self._unstored = None

    async def _store_again(self, unstored: "_Unstored") -> None:
        now = self._clock.monotonic()
        if now - unstored.since > _GIVE_UP_AFTER and not isinstance(unstored.error, DatabaseFull):
            # The fault may lie in this one reply. What it held is still unread.
            self._unstored = None
        elif now < unstored.retry_at:
            raise unstored.error.with_traceback(None)
        else:
            await self.store(unstored.commit)

    async def send(self, request: Request, *, first: bool = False) -> Exchange | None:
        """Take the slot and call. None if another process took it."""
        sent_at = None
        for _ in range(_ATTEMPTS):
            allowance, before = self._allowance, self._clock.monotonic()
            reserve = self._reserve + timedelta(seconds=allowance)
            sent_at = await in_thread(self._stamp, first, reserve, sent_at)
            if sent_at is None:
                return None
            try:
                return await self._call(request, sent_at, before, allowance)
            except TooLate:
                delay = max(allowance, self._clock.monotonic() - before)
                self._delays.append(delay)
                self._count_overrun()
                log.warning("a call was slow to leave, and gets more time", seconds=round(delay, 2))
        assert sent_at
        text = (
            f"the call was not sent, as the database and the connection took {delay:.1f} s. "
            "Check both, or raise call_timeout"
        )
        refusal = CallFailure(Fault.UNAVAILABLE, "late", text, was_sent=False)
        return Exchange(sent_at, timedelta(0), refusal)

    async def _call(
        self, request: Request, sent_at: datetime, before: float, allowance: float
    ) -> Exchange:
        """Raises TooLate."""
        started = self._clock.monotonic()
        if (stamping := started - before) > allowance:
            raise TooLate
        result: Reply | CallFailure
        try:
            result = await self._transport.send(replace(request, leave_within=allowance - stamping))
        except CallFailure as refusal:
            result, reached = refusal, allowance
        else:
            written, answered = stamping + result.written_after, stamping + result.answered_after
            self._delays.append(written)
            # The request reached the provider after it was written, and before the answer came.
            reached = max(written, min(answered, stamping + _LEAST_ALLOWANCE))
        duration = timedelta(seconds=self._clock.monotonic() - started)
        if isinstance(result, CallFailure) and not result.was_sent:
            return Exchange(sent_at, duration, result)
        self._rested_at = before + reached + self._interval.total_seconds()
        return Exchange(sent_at, duration, result, timedelta(seconds=reached))

    async def send_soon(self, request: Request) -> Exchange:
        """Wait for the next slot, ahead of any daemon, for a person who is waiting too."""
        while True:
            wait = await in_thread(self._wait, first=True)
            await self._clock.sleep(min(wait, self.tick.total_seconds()))
            if wait <= self.tick.total_seconds() and (done := await self.send(request, first=True)):
                return done

    def settle(self, tx: Transaction, exchange: Exchange, refusal: CallFailure | None) -> None:
        """Set the next slot. Call this in the transaction that records the exchange, last."""
        quota.settle(tx, self.next_slot(exchange, refusal))

    def next_slot(self, exchange: Exchange, refusal: CallFailure | None) -> quota.Slot:
        """A call that never left gives its slot back."""
        next_at = exchange.sent_at
        if exchange.reached_after is not None:
            wait = self._interval
            if refusal and refusal.wait and refusal.fault in (Fault.THROTTLED, Fault.UNAVAILABLE):
                wait = max(wait, exchange.duration + refusal.wait)
            next_at += exchange.reached_after + wait
        return quota.Slot(self._quota, exchange.sent_at, next_at)

    def _wait(self, *, first: bool) -> float:
        with self._database.transaction(self.timeout) as tx:
            return quota.wait(tx, self._quota, first=first).total_seconds()

    def _stamp(self, first: bool, reserve: timedelta, unused: datetime | None) -> datetime | None:
        with self._database.transaction(self.timeout) as tx:
            return quota.stamp(tx, self._quota, reserve, first=first, unused=unused)
