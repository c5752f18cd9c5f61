"""Look at the store and the status while a run goes on. Times are minutes since 1970."""

from math import inf
from typing import NamedTuple

from tests.system.simulation.promises import PATIENCE, REACH, first_value, usual_lag
from tests.system.simulation.timeline import minutes, sleep

_EVERY = 7  # Out of step with the collections and the live reads.


class Wait(NamedTuple):
    """A point whose values had been published for too long, with none of them stored."""

    at: float
    point: str
    step: int
    """The first that has a value, after the newest that is stored."""
    published: float
    problems: tuple


class Watch:
    def __init__(self, scenario):
        self._scenario, self._rig = scenario, scenario.rig
        self._is_soap = "soap" in scenario.apis
        first = int(minutes(scenario.start - scenario.history)) // scenario.step * scenario.step
        self._next = dict.fromkeys(self._rig.world.points, first + scenario.step)
        self.waits = []
        self.looks = 0

    async def run(self):
        longest, began = usual_lag(self._scenario) + PATIENCE, minutes(self._scenario.start)
        while True:
            await sleep(_EVERY * 60)
            self.looks += 1
            now, newest = minutes(self._rig.timeline.now()), self._rig.store.newest()
            overdue = []
            for point, meter in self._rig.world.meters.items():
                step, published = self._awaited(meter, newest.get(point, 0), now)
                since = max(published, began, minutes(meter.mandate_start, -inf))
                if now - since > longest:
                    overdue.append((point, step, published))
            if overdue:
                problems = tuple(map(str, self._rig.problems()))
                self.waits += (Wait(now, *found, problems) for found in overdue)

    def _awaited(self, meter, newest, now):
        """The first step to wait for, and when it is published."""
        size = self._scenario.step
        opens, closes = minutes(meter.mandate_start, -inf), minutes(meter.mandate_end, inf)
        # SOAP serves the recent past of a point that is in the mandate today.
        # REST serves the steps that are in the mandate, for ever.
        oldest = now - REACH + PATIENCE if self._is_soap else opens
        step = max(self._next[meter.code], newest + size)
        while step < now and (step < oldest or first_value(meter, step, size) == inf):
            step += size
        self._next[meter.code] = step
        if step >= now or (now if self._is_soap else step + size) > closes:
            return step, inf
        return step, first_value(meter, step, size)
