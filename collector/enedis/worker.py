"""An Enedis source, as the daemon, `status` and `check` see it."""

from collections.abc import AsyncIterator, Sequence
from datetime import datetime, timedelta

from collector.daemon.context import Context
from collector.daemon.threads import in_thread
from collector.daemon.worker import Finding, Job, Worker
from collector.enedis import checks, details, health
from collector.enedis.inbox.receiver import LONGEST_POLL, Receiver
from collector.enedis.ordering.api_service import ApiService
from collector.enedis.ordering.login import TokenKeeper
from collector.enedis.ordering.requester import Requester
from collector.enedis.ordering.service import OrderService
from collector.enedis.ordering.sge_service import SgeService
from collector.enedis.settings import EnedisApiSettings, SgeSettings
from collector.enedis.source import Source
from collector.enedis.store import inboxes, meters, requests
from collector.model.status import SourceStatus
from collector.model.time import Minute

_MINUTE = timedelta(minutes=1)


class EnedisWorker(Worker):
    def __init__(self, name: str, context: Context) -> None:
        self.name = name
        self._source = Source(name, context)
        self._settings = self._source.settings
        self.service = _service(self._source)
        self.requester = Requester(self._source, self.service)
        self.receiver = Receiver(self._source)

    @property
    def login(self) -> TokenKeeper:
        """Only a source that orders through the API has one."""
        assert isinstance(self.service, ApiService)
        return self.service.login

    def register(self) -> None:
        settings = self._settings
        terms = {meter.prm: self.service.terms(meter) for meter in settings.meters}
        curves = {meter.prm: meter.curves for meter in settings.meters if meter.curves}
        with self._source.transaction() as tx:
            meters.register(tx, self.name, settings.kind, settings.fingerprint, self._source.delay)
            meters.enrol(tx, self.name, list(terms), curves)
            requests.enrol(tx, self.name, terms, settings.request_every)
            inboxes.allow_removal(tx, self.name)
            self.service.register(tx)

    def jobs(self) -> list[Job]:
        settings = self._settings
        calls = 2 * settings.call_timeout + 5 * _MINUTE
        jobs = [Job("inbox", settings.poll_every, self.poll, 4 * LONGEST_POLL)]
        if settings.meters:
            tick = self._source.gate.tick
            jobs.append(Job("requests", tick, self.requester.ask_next, calls, settings.quota))
        return jobs + self.service.jobs()

    async def poll(self) -> None:
        await in_thread(self.receiver.poll)
        if not self._settings.meters:
            return
        if expired := await self._source.query(meters.review, self.name, self._source.silence):
            remedy = "import a load-curve file for the gaps whose cause is expired"
            self._source.log.error("values expired", values=expired, remedy=remedy)

    def status(self) -> SourceStatus:
        return health.status(self._source, self.service)

    def check(self) -> AsyncIterator[Finding]:
        return checks.findings(self._source, self.service)

    def next_attempts(self, point: str, steps: Sequence[Minute]) -> list[datetime | None]:
        return details.next_attempts(self._source, point, steps)

    def details(self, point: str) -> dict[str, str]:
        return details.describe(self._source, self.service, point)


def _service(source: Source) -> OrderService:
    if isinstance(source.settings, SgeSettings):
        return SgeService(source, source.settings)
    assert isinstance(source.settings, EnedisApiSettings)
    return ApiService(source, source.settings)
