"""Repeat jobs on APScheduler, so that none can stall another, and know when one is stuck."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import structlog
from apscheduler.schedulers.asyncio import AsyncIOScheduler

from collector.daemon.worker import Job
from collector.model.errors import CollectorError

log = structlog.get_logger()

_QUIET_SECONDS = 60


class Scheduler:
    """Ticks are fixed and fast. What is due, and when, is for each job to read in PostgreSQL."""

    def __init__(self) -> None:
        # The default grace of one second would drop a tick whenever the loop is busy.
        defaults = {"coalesce": True, "max_instances": 1, "misfire_grace_time": None}
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults=defaults)
        self._deadlines: dict[str, float] = {}
        self._complaints: dict[str, float] = {}

    def start(self) -> None:
        self._scheduler.start()

    def stop(self) -> None:
        """Cancel whatever runs. A transaction that is under way commits whole or not at all."""
        self._scheduler.shutdown(wait=False)

    def add(self, jobs: Iterable[Job]) -> None:
        queues = defaultdict(list)
        for job in jobs:
            queues[job.quota or job.name].append(job)
        for queue in queues.values():
            name = ", ".join(job.name for job in queue)
            every, delay = min(job.every for job in queue), queue[0].delay
            self._allow(name, queue, delay + every)
            self._scheduler.add_job(
                self._run,
                "interval",
                args=[name, queue, every],
                seconds=every.total_seconds(),
                next_run_time=datetime.now(UTC) + delay,
            )

    @property
    def stuck(self) -> list[str]:
        """The jobs that should have come round again by now."""
        now = time.monotonic()
        return [name for name, deadline in list(self._deadlines.items()) if deadline < now]

    def realign(self) -> None:
        """APScheduler goes by the wall clock: set back an hour, it would sit out that hour."""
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

    async def _run(self, name: str, queue: list[Job], every: timedelta) -> None:
        """Offer the turn to each job. One that makes a call goes to the back of the queue."""
        with suppress(asyncio.CancelledError):
            for job in list(queue):
                if await self._attempt(job) and job.quota:
                    queue.remove(job)
                    queue.append(job)
                    break
        self._allow(name, queue, every)

    async def _attempt(self, job: Job) -> object:
        try:
            return await job.run()
        except CollectorError as error:
            self.complain(error)
        except Exception:
            log.exception("a job failed, and will run again", job=job.name)
            # Its ticks may be milliseconds apart.
            await asyncio.sleep(1)
        return None

    def _allow(self, name: str, queue: list[Job], wait: timedelta) -> None:
        longest = sum((job.longest for job in queue), wait)
        self._deadlines[name] = time.monotonic() + longest.total_seconds()
