"""`collector run`: wait for the database, schedule every source, serve, and reload."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta

import structlog

from collector.config import reloading
from collector.config.codes import mistyped_codes
from collector.config.exposure import exposed_secrets
from collector.config.placeholders import placeholders
from collector.config.settings import Address, Settings
from collector.config.source import EndpointSettings
from collector.daemon import systemd
from collector.daemon.context import Context
from collector.daemon.jobs import JobLog
from collector.daemon.provider import Providers
from collector.daemon.scheduler import Scheduler
from collector.daemon.sources import RunningSources
from collector.daemon.threads import in_thread
from collector.daemon.watch import DatabaseWatch
from collector.daemon.worker import Job
from collector.export.download import values_of
from collector.model.errors import CollectorError, one_line
from collector.model.state import DaemonState
from collector.model.version import VERSION
from collector.monitor import logs, server
from collector.monitor.metrics import Metrics
from collector.monitor.page import StatusPage
from collector.monitor.routes import routes
from collector.store import anomalies, daemons, labels, migrating, opening, sources
from collector.store.backup import history
from collector.store.compaction.compactor import compact
from collector.store.database import Database, DatabaseDown, DatabaseError, DatabaseFull

log = structlog.get_logger()

_SECOND, _DAY = timedelta(seconds=1), timedelta(days=1)
# A stalled link is cut within two minutes, and a job has a few transactions.
_STALL = timedelta(minutes=5)


class _Setup:
    """All that is built from the settings, and that a reload replaces. It fails whole."""

    def __init__(
        self, settings: Settings, providers: Providers, database: Database, metrics: Metrics
    ) -> None:
        context = Context(settings, database, metrics)
        for source in settings.sources_of(EndpointSettings).values():
            context.transport(source)  # A worker may load its certificates only when it calls.
        self.settings = settings
        self.workers = providers.workers(context)
        self.tls = server.tls_context(settings.http)
        self.page = StatusPage(
            settings.http, database, metrics.state, values_of, workers=lambda: self.workers
        )


class Service:
    def __init__(self, settings: Settings, providers: Providers, database: Database) -> None:
        self._providers, self._database = providers, database
        self.state = DaemonState(list(settings.sources))
        self.metrics, self._job_log = Metrics(self.state), JobLog(self.state)
        self._setup = _Setup(settings, providers, database, self.metrics)
        self._applied: _Setup | None = None
        self._scheduler = Scheduler(self._job_log)
        self._sources = RunningSources(self._scheduler)
        self._watch = DatabaseWatch(database, self.state)
        self._reload_asked = asyncio.Event()
        self._problem_after_reload: str | None = None

    def reload(self) -> None:
        """Read the settings and the secrets again, soon."""
        self._reload_asked.set()

    async def run(self, listening: Callable[[Address], None] = lambda _: None) -> None:
        """Run until cancelled."""
        settings = self._setup.settings
        served = routes(lambda r: self._setup.page(r), self.metrics, lambda: self._scheduler.stuck)
        with server.serve(settings.http.listen, served, lambda: self._setup.tls) as address:
            log.info("started", version=VERSION, listen=str(address), sources=self.state.sources)
            _log_settings(settings)
            listening(address)
            self._scheduler.start()
            try:
                beat = systemd.watchdog_period() * _SECOND
                self._scheduler.add([Job("heartbeat", beat, self._beat, 30 * _SECOND)])
                await asyncio.gather(self._scheduler.follow_clock(), self._follow_settings())
            finally:
                systemd.notify("STOPPING=1")
                self._scheduler.stop()
                with suppress(DatabaseError, TimeoutError):
                    await asyncio.wait_for(in_thread(self._watch.leave), 1)
                log.info("stopped")

    async def _follow_settings(self) -> None:
        while True:
            if self._applied is not self._setup:
                await self._try_to_apply()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._reload_asked.wait(), 1)
            if self._reload_asked.is_set():
                self._reload_asked.clear()
                await self._reread(secrets_only=False)
            elif self._may_lack_a_secret() and self._setup.settings.origin.has_changed():
                await self._reread(secrets_only=True)

    async def _try_to_apply(self) -> None:
        """A database that is down is waited for. A refusal at the start ends the daemon."""
        try:
            await self._apply()
        except (DatabaseDown, DatabaseFull) as error:
            self._watch.note(error)
            self._scheduler.complain(error)
        except Exception as error:
            if not self._applied:
                raise
            self.state.settings_problem = f"The reload is not complete: {one_line(error)}"
            self._scheduler.complain(CollectorError(self.state.settings_problem))
        systemd.notify(f"READY=1\nSTATUS={systemd.status_line(self.state)}")

    async def _apply(self) -> None:
        setup, is_first = self._setup, self._applied is None
        await in_thread(self._database.require_writable)
        if setup.settings.database.migrate:
            await in_thread(migrating.migrate, self._database, blocked=self._note_blocked)
            self._job_log.succeeded("migration")
        for change in await in_thread(
            opening.prepare, self._database, setup.settings, labels.replace
        ):
            log.warning(change)
        await self._sources.switch_to(setup.workers)
        self.state.sources = list(setup.settings.sources)
        self.metrics.follow(self.state.sources)
        self.state.settings_problem = self._problem_after_reload
        await in_thread(self._refresh)
        await in_thread(self._watch.ping)
        self._applied = setup
        if is_first:
            self._scheduler.add(self._jobs())
        else:
            log.info("reloaded", sources=self.state.sources)

    def _note_blocked(self, error: CollectorError) -> None:
        log.warning(str(error))
        self._job_log.failed("migration", error)

    def _may_lack_a_secret(self) -> bool:
        """Any problem counts: a wrong key or SFTP password shows as no refusal of credentials."""
        return self._watch.login_is_refused or any(s.problems for s in self.state.statuses)

    async def _reread(self, *, secrets_only: bool) -> None:
        running = self._setup.settings
        read = reloading.with_new_secrets if secrets_only else reloading.reread
        try:
            settings, waiting = await in_thread(read, running, self._providers.kinds)
            setup = await in_thread(_Setup, settings, self._providers, self._database, self.metrics)
            if (password := settings.database.password) != running.database.password:
                text = password.get_secret_value() if password else None
                await in_thread(self._database.change_password, text)
        except Exception as error:  # Whatever is wrong with the new, the old must carry on.
            if secrets_only:
                # The file may be half written, and is looked at again when it next changes.
                log.warning("a changed file is of no use yet", error=str(error))
                return
            log.error("the reload was refused, and the old settings carry on", error=str(error))
            self.state.settings_valid = False
            self._set_problem(f"The last reload was refused: {one_line(error, 1000)}")
            return
        for change in waiting:
            log.warning(change)
        if secrets_only:
            log.info("read the secrets again, as a file has changed")
        else:
            self.state.settings_valid = True
            self._set_problem(" ".join(waiting) or None)
            _log_settings(settings)
        self._setup = setup

    def _set_problem(self, text: str | None) -> None:
        self.state.settings_problem = self._problem_after_reload = text

    def _jobs(self) -> list[Job]:
        intervals = (source.call_interval for source in self._setup.settings.sources.values())
        often = max(_SECOND, min([*intervals, 5 * _SECOND]))
        return [
            Job("database", _SECOND, lambda: in_thread(self._watch.ping), _STALL),
            Job("survey", often, lambda: in_thread(self._refresh), _STALL),
            Job("anomalies", _DAY / 96, lambda: in_thread(self._find_anomalies), _STALL),
            # Soon after the start, so that a daemon that is restarted often still gets to it.
            Job("compaction", _DAY / 4, lambda: in_thread(self._compact), 7 * _DAY, delay=_STALL),
        ]

    async def _beat(self) -> None:
        self._watch.notice_silence()
        self._job_log.mark_overdue(self._scheduler.stuck)
        alive = "" if self._scheduler.stuck else "WATCHDOG=1\n"
        if not self._applied:
            # A migration can take longer than any start timeout.
            alive += "EXTEND_TIMEOUT_USEC=60000000\n"
        systemd.notify(f"{alive}STATUS={systemd.status_line(self.state)}")

    def _refresh(self) -> None:
        self.state.statuses = [worker.status() for worker in self._setup.workers]
        with self._database.transaction() as tx:
            self.state.last_backup = history.last(tx)
            self.state.former_sources = sources.uncollected(tx, self.state.sources)

    def _find_anomalies(self) -> None:
        with self._database.transaction() as tx:
            self.state.anomalies = anomalies.of_last_day(tx)

    def _compact(self) -> None:
        settings = self._setup.settings
        with self._database.transaction() as tx:
            daemons.forget_dead(tx)
            for name in sources.retire_all_but(tx, list(settings.sources)):
                log.warning("a source that is no longer in the settings was retired", source=name)
        log.info("compacted", **vars(compact(self._database, settings.storage)))


def _log_settings(settings: Settings) -> None:
    logs.set_level(settings.log_level)
    for find in (placeholders, exposed_secrets, mistyped_codes, Settings.warnings):
        for warning in find(settings):
            log.warning(warning)
