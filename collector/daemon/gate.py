"""The one way out to a provider's API: every call that counts against a quota passes here."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from collector.config.source import ApiSettings
from collector.daemon.clock import Clock
from collector.daemon.threads import in_thread
from collector.model.calls import Fault, Refusal
from collector.net.http import Reply, Request, Transport
from collector.store import quota
from collector.store.database import Database, Transaction


@dataclass(frozen=True)
class Exchange:
    """A call that has left, and what came of it."""

    sent_at: datetime
    """Its stamp, on the database's clock."""
    duration: timedelta
    result: Reply | Refusal


class Gate:
    def __init__(
        self, settings: ApiSettings, database: Database, transport: Transport, clock: Clock
    ) -> None:
        self._quota, self._interval = settings.quota, settings.call_interval
        self._database, self._transport, self._clock = database, transport, clock
        self.patience = max(settings.call_timeout.total_seconds(), 1.0)
        """How long this source's transactions may hold up a replica."""
        self.tick = min(max(self._interval / 4, timedelta(milliseconds=25)), timedelta(seconds=1))
        """How often to look for a free slot."""
        self._closed_until = 0.0
        self._rested_at = 0.0
        """An interval after our own last call: setting the database's clock cannot move this."""

    async def is_open(self) -> bool:
        """Whether the slot is free. One that is about to be is waited for, so none is wasted."""
        tick = self.tick.total_seconds()
        if self._clock.monotonic() + tick < self._closed_until:
            return False
        wait = await in_thread(self._wait, first=False)
        wait = max(wait, self._rested_at - self._clock.monotonic())
        if wait > tick:
            # A call in flight elsewhere may yet give back what it reserved.
            unsure = quota.SEND_WITHIN.total_seconds()
            self._closed_until = self._clock.monotonic() + min(wait - unsure, 60)
            return False
        await self._clock.sleep(wait)
        return True

    async def send(self, request: Request, *, first: bool = False) -> Exchange | None:
        """Take the slot and call. None if someone else took it, or we were too slow to use it."""
        before = self._clock.monotonic()
        sent_at = await in_thread(self._stamp, first)
        started = self._clock.monotonic()
        if sent_at is None or started - before > quota.SEND_WITHIN.total_seconds():
            return None
        self._rested_at = started + self._interval.total_seconds()
        result: Reply | Refusal
        try:
            # A TLS handshake may rightly take seconds, which `next_slot` then allows for.
            leeway = max(quota.SEND_WITHIN, self._interval / 4).total_seconds()
            result = await self._transport.send(replace(request, leave_within=leeway))
        except Refusal as refusal:
            result = refusal
        else:
            lag = started - before
            result = replace(
                result,
                written_after=lag + result.written_after,
                answered_after=lag + result.answered_after,
            )
        return Exchange(sent_at, timedelta(seconds=self._clock.monotonic() - started), result)

    async def send_soon(self, request: Request) -> Exchange:
        """Wait for the next slot, ahead of any daemon, for a person who is waiting too."""
        while True:
            wait = await in_thread(self._wait, first=True)
            await self._clock.sleep(min(wait, self.tick.total_seconds()))
            if wait <= self.tick.total_seconds() and (done := await self.send(request, first=True)):
                return done

    def settle(self, tx: Transaction, exchange: Exchange, refusal: Refusal | None) -> None:
        """Set the next slot. Call this in the transaction that records the exchange, last."""
        quota.settle(tx, self.next_slot(exchange, refusal))

    def next_slot(self, exchange: Exchange, refusal: Refusal | None) -> quota.Slot:
        # The provider counts from when the request reached it: after it was written, and before
        # the answer came.
        reached = quota.SEND_WITHIN
        if isinstance(reply := exchange.result, Reply):
            answered = min(timedelta(seconds=reply.answered_after), quota.SEND_WITHIN)
            reached = max(timedelta(seconds=reply.written_after), answered)
        next_at = exchange.sent_at + reached + self._interval
        if refusal and refusal.wait and refusal.fault in (Fault.THROTTLED, Fault.UNAVAILABLE):
            next_at = max(next_at, exchange.sent_at + exchange.duration + reached + refusal.wait)
        return quota.Slot(self._quota, exchange.sent_at, next_at)

    def _wait(self, *, first: bool) -> float:
        with self._database.transaction(self.patience) as tx:
            return quota.wait(tx, self._quota, first=first).total_seconds()

    def _stamp(self, first: bool) -> datetime | None:
        with self._database.transaction(self.patience) as tx:
            return quota.stamp(tx, self._quota, self._interval, first=first)
