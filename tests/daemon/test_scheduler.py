import asyncio
from datetime import timedelta

from collector.daemon.jobs import JobLog
from collector.daemon.scheduler import Scheduler
from collector.daemon.sources import RunningSources
from collector.daemon.worker import Job
from collector.model.state import DaemonState

TICK, LONG = timedelta(milliseconds=5), timedelta(hours=1)


class Source:
    """A worker whose job notes its runs, and ends only while `free` is set."""

    def __init__(self, name, story, label, fails=False):
        self.name, self._story, self._label, self._fails = name, story, label, fails
        self.free = asyncio.Event()
        self.free.set()

    def register(self):
        if self._fails:
            raise OSError
        self._story.append(f"{self._label} registers")

    def jobs(self):
        return [Job("calls", TICK, self._call, LONG, quota=self.name)]

    async def _call(self):
        self._story.append(f"{self._label} calls")
        await self.free.wait()
        self._story.append(f"{self._label} stores")
        return True


def play(scene):
    async def run():
        async def until(event):
            story_so_far = len(story)
            while event not in story[story_so_far:]:
                await asyncio.sleep(0.001)

        scheduler = Scheduler(JobLog(DaemonState()))
        scheduler.start()
        await scene(RunningSources(scheduler), story, until)
        scheduler.stop()

    story = []
    asyncio.run(run())
    return story


def test_new_worker_starts_as_the_old_one_has_stored_and_no_other_source_waits_for_that():
    async def scene(sources, story, until):
        slow = Source("a", story, "old a")
        slow.free.clear()
        await sources.switch_to([slow, Source("b", story, "old b")])
        await until("old b stores")
        new = [Source("a", story, "new a"), Source("b", story, "new b")]
        switch = asyncio.create_task(sources.switch_to(new))
        await until("new b stores")
        slow.free.set()
        await asyncio.gather(switch, until("new a stores"))

    story = [event for event in play(scene) if " a " in event]
    assert story[1:5] == ["old a calls", "old a stores", "new a registers", "new a calls"]


def test_old_worker_carries_on_if_the_new_one_cannot_register():
    async def scene(sources, story, until):
        await sources.switch_to([Source("a", story, "old")])
        switch = sources.switch_to([Source("a", story, "new", fails=True)])
        story += await asyncio.gather(switch, return_exceptions=True)
        await until("old stores")

    story = play(scene)
    assert any(isinstance(event, OSError) for event in story)
    assert "new calls" not in story
