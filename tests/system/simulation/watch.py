"""Look at the store and the status while a run goes on. Times are minutes since 1970."""

from math import inf
from typing import NamedTuple

from tests.system.simulation.promises import REACH, usual_lag
from tests.system.simulation.timeline import minutes, sleep

PATIENCE = 30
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
        longest = usual_lag(self._scenario) + PATIENCE
        while True:
            await sleep(_EVERY * 60)
            self.looks += 1
            now, newest = minutes(self._rig.timeline.now()), self._rig.store.newest()
            overdue = []
            for point, meter in self._rig.world.meters.items():
                step, published = self._awaited(meter, newest.get(point, 0), now)
                if now - published > longest:
                    overdue.append((point, step, published))
            if overdue:
                problems = tuple(map(str, self._rig.problems()))
                self.waits += (Wait(now, *found, problems) for found in overdue)

    def _awaited(self, meter, newest, now):
        """The first step to wait for, and since when it could be had."""
        size, began = self._scenario.step, minutes(self._scenario.start)
        opens, closes = minutes(meter.mandate_start, -inf), minutes(meter.mandate_end, inf)
        # SOAP serves the recent past of a point that is in the mandate today.
        # REST serves the steps that are in the mandate, for ever.
        oldest = now - REACH + PATIENCE if self._is_soap else opens
        step = max(self._next[meter.code], newest + size)
        while step < now:
            versions = meter.versions(step, size)
            if step >= oldest and versions and versions[0][1] != "A02":
                break
            step += size
        self._next[meter.code] = step
        if step >= now or (now if self._is_soap else step + size) > closes:
            return step, inf
        return step, max(versions[0][0] / 60, began, opens)
