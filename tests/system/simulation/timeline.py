"""Virtual time: coroutines take turns, and the clock jumps to whichever wakes next."""

import heapq
import itertools
import types
from datetime import UTC, datetime, timedelta
from math import isfinite

from collector.daemon.clock import Clock

HOUR = 60


@types.coroutine
def sleep(seconds):
    yield seconds


def minutes(moment, default=None):
    """Since 1970, which is how the judge counts time."""
    return default if moment is None else moment.timestamp() / 60


def moment(minute):
    return datetime.fromtimestamp(minute * 60, UTC) if isfinite(minute) else None


def text(minute):
    if isfinite(minute):
        return f"{moment(minute):%m-%d %H:%M}"
    return "the end" if minute > 0 else "the start"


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
