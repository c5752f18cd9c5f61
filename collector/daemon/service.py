"""`collector run`: wait for the database, schedule every source, and serve metrics and health."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

import structlog
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from collector import registry
from collector.config.settings import Address, Settings
from collector.daemon import systemd
from collector.daemon.context import Context
from collector.daemon.scheduler import Scheduler
from collector.daemon.threads import in_thread
from collector.daemon.worker import Job
from collector.monitor import server
from collector.monitor.metrics import Metrics
from collector.monitor.page import StatusPage
from collector.monitor.server import Request, Response
from collector.store import opening, sources
from collector.store.compaction.compactor import compact
from collector.store.database import Database, DatabaseDown, DatabaseError

log = structlog.get_logger()

_SECOND, _DAY = timedelta(seconds=1), timedelta(days=1)
# A stalled link is cut within two minutes, and a job has a few transactions.
_STALL = timedelta(minutes=5)
_SILENCE_BEFORE_DOWN = 10.0


class Service:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings, self._database = settings, database
        self.metrics = Metrics(list(settings.sources))
        self._workers = registry.workers(Context(settings, database, self.metrics))
        self._scheduler = Scheduler()
        self._answered_at = -_SILENCE_BEFORE_DOWN

    async def run(self, listening: Callable[[Address], None] = lambda _: None) -> None:
        """Run until cancelled."""
        routes: server.Routes = {
            "/": StatusPage(
                self._settings.http, self._database, self.metrics, workers=lambda: self._workers
            ),
            "/metrics": self._scrape,
            "/healthz": self._health,
            "/readyz": self._readiness,
        }
        with server.serve(self._settings.http.listen, routes) as address:
            log.info("started", listen=str(address), sources=list(self._settings.sources))
            for warning in self._settings.warnings():
                log.warning(warning)
            listening(address)
            self._scheduler.start()
            try:
                beat = systemd.watchdog_period() * _SECOND
                self._scheduler.add([Job("heartbeat", beat, self._beat, 30 * _SECOND)])
                await self._prepare()
                self._scheduler.add(self._jobs())
                while True:
                    await asyncio.sleep(1)
                    self._scheduler.realign()
            finally:
                systemd.notify("STOPPING=1")
                self._scheduler.stop()
                log.info("stopped")

    async def _prepare(self) -> None:
        """A database that is down is waited for. One that refuses us ends the daemon."""
        while True:
            try:
                await in_thread(opening.prepare, self._database, self._settings)
                for worker in self._workers:
                    await in_thread(worker.register)
            except DatabaseDown as error:
                self._scheduler.complain(error)
                systemd.notify("READY=1\nSTATUS=Waiting for the database")
                await asyncio.sleep(1)
            else:
                await in_thread(self._refresh)
                await in_thread(self._ping)
                systemd.notify("READY=1\nSTATUS=Collecting")
                return

    def _jobs(self) -> list[Job]:
        intervals = (source.call_interval for source in self._settings.sources.values())
        often = max(_SECOND, min([*intervals, 5 * _SECOND]))
        return [
            *(replace(job, name=f"{w.name} {job.name}") for w in self._workers for job in w.jobs()),
            Job("database", _SECOND, lambda: in_thread(self._ping), _STALL),
            Job("metrics", often, lambda: in_thread(self._refresh), _STALL),
            # Soon after the start, so that a daemon that is restarted daily still gets to it.
            Job("compaction", _DAY, lambda: in_thread(self._compact), 7 * _DAY, delay=_STALL),
        ]

    async def _beat(self) -> None:
        if time.monotonic() - self._answered_at > _SILENCE_BEFORE_DOWN:
            self.metrics.database_up = False
        if not self._scheduler.stuck:
            systemd.notify("WATCHDOG=1")

    def _ping(self) -> None:
        try:
            if evicted := self._database.evict_frozen():
                log.warning("ended the transaction of a frozen replica", count=evicted)
        except DatabaseError:
            self.metrics.database_up = False
            self._database.revive()
            raise
        if not self.metrics.database_up:
            log.info("the database answers")
        self._answered_at, self.metrics.database_up = time.monotonic(), True

    def _refresh(self) -> None:
        self.metrics.statuses = [worker.status() for worker in self._workers]

    def _compact(self) -> None:
        with self._database.transaction() as tx:
            for name in sources.retire_all_but(tx, list(self._settings.sources)):
                log.warning("a source that is no longer in the settings was retired", source=name)
        log.info("compacted", **vars(compact(self._database, self._settings.storage)))

    def _scrape(self, _: Request) -> Response:
        return Response(200, self.metrics.render(), CONTENT_TYPE_PLAIN_0_0_4)

    def _health(self, _: Request) -> Response:
        if stuck := self._scheduler.stuck:
            return Response(503, f"stuck: {'; '.join(stuck)}\n".encode())
        return Response(200, b"ok\n")

    def _readiness(self, _: Request) -> Response:
        if not self.metrics.database_up:
            return Response(503, b"the database does not answer\n")
        return Response(200, b"ok\n")
