"""An Enedis source, as the daemon, `status` and `check` see it."""

from collections.abc import AsyncIterator
from datetime import timedelta

from collector.daemon.context import Context
from collector.daemon.threads import in_thread
from collector.daemon.worker import Finding, Job, Worker
from collector.enedis import checks, health
from collector.enedis.inbox.receiver import ROUND, Receiver
from collector.enedis.ordering import api
from collector.enedis.ordering.login import Login
from collector.enedis.ordering.requester import Requester
from collector.enedis.source import Source
from collector.enedis.store import logins, meters, requests
from collector.model.status import SourceStatus
from collector.model.time import HOUR, in_minutes

_MINUTE = timedelta(minutes=1)


class EnedisWorker(Worker):
    def __init__(self, name: str, context: Context) -> None:
        self.name = name
        self._source = Source(name, context)
        self._settings = self._source.settings
        self.login = Login(self._source)
        self.requester = Requester(self._source, self.login)
        self.receiver = Receiver(self._source)
        # A step is a gap once the request that follows it has had the time to be answered.
        self._delay = in_minutes(self._settings.request_every + self._settings.overdue_after)

    def register(self) -> None:
        settings = self._settings
        terms = {meter.prm: api.terms(settings, meter) for meter in settings.meters}
        curves = {meter.prm: meter.curves for meter in settings.meters if meter.curves}
        with self._source.transaction() as tx:
            meters.register(tx, self.name, settings.fingerprint, self._delay)
            meters.enrol(tx, self.name, list(terms), curves)
            requests.enrol(tx, self.name, terms, settings.request_every)
            logins.allow_refresh(tx, self.name)

    def jobs(self) -> list[Job]:
        settings = self._settings
        calls = 2 * settings.call_timeout + 5 * _MINUTE
        jobs = [Job("inbox", settings.poll_every, self.poll, 4 * ROUND)]
        if settings.meters:
            tick = self._source.gate.tick
            jobs.append(Job("requests", tick, self.requester.ask_next, calls, settings.quota))
        if settings.client_id:
            jobs.append(Job("login", _MINUTE, self.login.keep_alive, calls))
        return jobs

    async def poll(self) -> None:
        await in_thread(self.receiver.poll)
        if self._settings.meters:
            await self._source.query(meters.review, self.name, max(2 * HOUR, self._delay))

    def status(self) -> SourceStatus:
        return health.status(self._source, self.login)

    def check(self) -> AsyncIterator[Finding]:
        return checks.findings(self._source, self.login)
