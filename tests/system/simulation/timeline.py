"""Virtual time: coroutines take turns, and the clock jumps to whichever wakes next."""

import heapq
import itertools
import types
from datetime import timedelta

from collector.daemon.clock import Clock


@types.coroutine
def sleep(seconds):
    yield seconds


async def inline(function, *arguments, **options):
    """Stands in for `in_thread`: a seed must give the same run every time."""
    return function(*arguments, **options)


class Timeline:
    """True time, which is the providers'."""

    def __init__(self, start):
        self.start, self.elapsed = start, 0.0
        self._sleepers = []
        self._order = itertools.count()

    def now(self):
        return self.start + timedelta(seconds=self.elapsed)

    def spawn(self, coroutine, after=0.0):
        """Closing the coroutine kills it wherever it waits."""
        heapq.heappush(self._sleepers, (self.elapsed + after, next(self._order), coroutine))
        return coroutine

    def run(self, duration):
        end = self.elapsed + duration.total_seconds()
        while self._sleepers and self._sleepers[0][0] <= end:
            self.elapsed, _, coroutine = heapq.heappop(self._sleepers)
            if coroutine.cr_frame is not None:
                try:
                    self.spawn(coroutine, after=max(0.0, coroutine.send(None)))
                except StopIteration:
                    continue
        self.elapsed = end

    def close(self):
        for *_, coroutine in self._sleepers:
            coroutine.close()


class MachineClock(Clock):
    """The clock of a machine, which may be wrong."""

    def __init__(self, timeline):
        self._timeline = timeline
        self.error = timedelta(0)

    def now(self):
        return self._timeline.now() + self.error

    def monotonic(self):
        return self._timeline.elapsed

    async def sleep(self, seconds):
        await sleep(seconds)
