"""A rig for tests that script one thing and look at what follows."""

from datetime import timedelta

from collector.model.time import to_minute
from tests.system.simulation.rig import Rig, rest, soap

MINUTE, HOUR = timedelta(minutes=1), timedelta(hours=1)


class Story(Rig):
    def __init__(self, url=None, *, points=2, **world):
        super().__init__(url, points=points, **world)
        self.points, self.faults = self.world.points, self.simulator.faults
        self.began = self.now.replace(second=0)
        self.log = []
        """Each call's record, as the cycle counted it."""
        self.metrics.count_call = self.log.append

    def soap(self, *, group=None, **settings):
        return self._launch(group, soap=soap(**{"points": self.points, "history": "1h"} | settings))

    def rest(self, *, group=None, **settings):
        return self._launch(group, rest=rest(**{"points": self.points, "history": "1h"} | settings))

    def both(self, in_means="injected", history="1h", points=None, **common):
        points = self.points if points is None else points
        return self._launch(
            None,
            soap=soap(points=points, history=history, **common),
            rest=rest(repairs="soap", in_means=in_means, **common),
        )

    def _launch(self, group, **sources):
        self.stop()
        self.configure(group=group, **sources)
        self.start()
        return self

    def outage(self, **duration):
        self.stop()
        self.run(**duration)
        self.start()
        self.log.clear()

    @property
    def now(self):
        return self.timeline.now()

    def situation(self, source=None):
        return self.workers[source or next(iter(self.settings.sources))].cycle.situation()

    def state(self, point):
        return self.situation().coverage.points[point].state

    def made(self, purpose=None, source=None):
        calls = (call for call in self.log if source in (None, call.source))
        return [call for call in calls if purpose in (None, call.purpose)]

    def records(self):
        return self.store.records(self.situation().policy.step)

    def lacks(self, start, end=None, points=None):
        """The published values that are not stored as they stand now, by default up to maturity."""
        stored, step = self.records().values, self.situation().policy.step * MINUTE
        return [
            row
            for row in self.world.rows(start, end or self.now - 50 * MINUTE, points, step)
            if stored.get((row.point, row.product), {}).get(to_minute(row.ts))
            != (row.value, row.quality)
        ]

    def lag(self, start, points=None):
        """For how long the oldest value that is not stored has been published."""
        lacking = self.lacks(start, self.now, points)
        return self.now - min((row.published_at for row in lacking), default=self.now)

    def blamed(self):
        """The points that a problem names."""
        return {point for problem in self.problems() for point in problem.points}

    def gaps(self, point):
        """Those of one product, but for what live reading is about to fetch."""
        return sorted(
            (gap.start, gap.end, gap.cause)
            for gap in self.records().gaps
            if (gap.point, gap.product) == (point, "active_injected")
            and (gap.cause != "unread" or gap.start < to_minute(self.now) - 60)
        )
