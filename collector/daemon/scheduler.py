"""Repeat jobs on APScheduler, so that none can stall another, and know when one is stuck."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import structlog
from apscheduler.schedulers.asyncio import AsyncIOScheduler

from collector.daemon.jobs import JobLog
from collector.daemon.worker import Job
from collector.model.errors import CollectorError

log = structlog.get_logger()

_QUIET_SECONDS = 60
_RETRY_AFTER = timedelta(minutes=5)
"""At most, so that a second failure of a rare job soon shows."""


class Scheduler:
    """Ticks are fixed and fast. What is due, and when, is for each job to read in PostgreSQL."""

    def __init__(self, job_log: JobLog) -> None:
        self._job_log = job_log
        # The default grace of one second would drop a tick whenever the loop is busy.
        defaults = {"coalesce": True, "max_instances": 1, "misfire_grace_time": None}
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults=defaults)
        self._queues: dict[str, list[Job]] = defaultdict(list)
        """The jobs that take turns, by their quota. Any other job has a queue to itself."""
        self._jobs_of: dict[str | None, list[Job]] = defaultdict(list)
        self._running: dict[Job, asyncio.Event] = {}
        self._deadlines: dict[str, tuple[list[str], float]] = {}
        self._complaints: dict[str, float] = {}

    def start(self) -> None:
        self._scheduler.start()

    def stop(self) -> None:
        """Cancel whatever runs. A transaction that is under way commits whole or not at all."""
        self._scheduler.shutdown(wait=False)

    def add(self, jobs: Iterable[Job], source: str | None = None) -> None:
        for job in jobs:
            key = job.quota or job.name
            self._queues[key].append(job)
            self._jobs_of[source].append(job)
            self._schedule(key)

    async def remove(self, source: str) -> None:
        """Start none of a source's jobs again, and wait for those that are running to end."""
        jobs = self._jobs_of.pop(source, [])
        for job in jobs:
            key = job.quota or job.name
            self._queues[key].remove(job)
            self._schedule(key)
        for job in jobs:
            if ended := self._running.get(job):
                await ended.wait()
            self._job_log.forget(job.name)

    @property
    def stuck(self) -> list[str]:
        """The jobs that should have come round again by now."""
        now = time.monotonic()
        return [
            name for names, end in list(self._deadlines.values()) if end < now for name in names
        ]

    async def follow_clock(self) -> None:
        """APScheduler goes by the wall clock: set back an hour, it would sit out that hour."""
        while True:
            await asyncio.sleep(1)
            now = datetime.now(UTC)
            for job in self._scheduler.get_jobs():
                if job.next_run_time > now + job.trigger.interval + timedelta(seconds=2):
                    job.modify(next_run_time=now)

    def complain(self, error: CollectorError) -> None:
        """Log an expected failure, at most once a minute however many ticks run into it."""
        now = time.monotonic()
        self._complaints = {
            t: at for t, at in self._complaints.items() if now - at < _QUIET_SECONDS
        }
        if str(error) not in self._complaints:
            self._complaints[str(error)] = now
            log.error(str(error))

    def _schedule(self, key: str) -> None:
        """Make the timer of a queue fit the jobs that are now in it."""
        if queue := self._queues[key]:
            self._scheduler.add_job(
                self._run,
                "interval",
                args=[key],
                seconds=min(job.every for job in queue).total_seconds(),
                next_run_time=datetime.now(UTC) + queue[0].delay,
                id=key,
                replace_existing=True,
            )
        else:
            self._scheduler.remove_job(key)
        # A run that is under way keeps its deadline, so that a reload cannot hide a stuck job.
        if not any(key == (job.quota or job.name) for job in self._running):
            self._set_deadline(key)

    async def _run(self, key: str) -> None:
        """Offer the turn to each job. One that makes a call goes to the back of the queue."""
        queue = self._queues[key]
        with suppress(asyncio.CancelledError):
            for job in list(queue):
                if job in queue and await self._attempt(job) and job.quota:
                    queue.sort(key=lambda other: other == job)
                    break
        self._set_deadline(key)

    async def _attempt(self, job: Job) -> object:
        self._running[job] = asyncio.Event()
        try:
            result = await job.run()
        except CollectorError as error:
            self._job_log.failed(job.name, error)
            self.complain(error)
        except Exception as error:
            self._job_log.failed(job.name, error)
            log.exception("a job failed, and will run again", job=job.name)
            # Its ticks may be milliseconds apart.
            await asyncio.sleep(1)
        else:
            self._job_log.succeeded(job.name, was_idle=bool(job.quota and not result))
            return result
        finally:
            self._running.pop(job).set()
        if job.every > _RETRY_AFTER and (timer := self._scheduler.get_job(job.name)):
            timer.modify(next_run_time=datetime.now(UTC) + _RETRY_AFTER)
        return None

    def _set_deadline(self, key: str) -> None:
        if queue := self._queues[key]:
            wait = queue[0].delay + min(job.every for job in queue)
            longest = sum((job.longest for job in queue), wait)
            names = [job.name for job in queue]
            self._deadlines[key] = (names, time.monotonic() + longest.total_seconds())
        else:
            self._deadlines.pop(key, None)
