"""The workers that are scheduled, and how new ones take their place without losing a reply."""

import asyncio
from dataclasses import replace

from collector.daemon.scheduler import Scheduler
from collector.daemon.threads import in_thread
from collector.daemon.worker import Worker


class RunningSources:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._running: dict[str, Worker] = {}

    async def switch_to(self, workers: list[Worker]) -> None:
        """Each source goes at its own pace, so that one slow call holds up no other source.

        If one cannot be registered, its old worker carries on, and this raises.
        """
        wanted = {worker.name: worker for worker in workers}
        # A source may refer to one before it, so those that are new are registered in order.
        for worker in workers:
            if worker.name not in self._running:
                await self._switch(worker.name, worker)
        switches = [self._switch(name, wanted.get(name)) for name in self._running]
        for error in await asyncio.gather(*switches, return_exceptions=True):
            if error:
                raise error

    async def _switch(self, name: str, new: Worker | None) -> None:
        if self._running.get(name) is new:
            return
        await self._scheduler.remove(name)
        try:
            if new:
                await in_thread(new.register)
                self._running[name] = new
            else:
                del self._running[name]
        finally:
            if worker := self._running.get(name):
                jobs = (replace(job, name=f"{name} {job.name}") for job in worker.jobs())
                self._scheduler.add(jobs, source=name)
