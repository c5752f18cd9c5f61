"""The morning after the clocks went back, as the real cycle collected it from the simulator."""

from contextlib import closing, contextmanager

from tests.support.values import at
from tests.system.simulation.rig import Rig, soap

NAMES = ["Steelworks 1", "Steelworks 2", "Wind farm 1"]
MISSING = ("2026-10-25T01:10", "2026-10-25T01:50")
"""In UTC. In Paris this is within the second 02:00."""
INCOMPLETE = ("2026-10-25T14:00", "2026-10-25T15:30")
CORRECTED = ("2026-10-26T06:20", "2026-10-26T06:25")


@contextmanager
def collected(url, sql):
    """Steelworks 1 has all three spells above. The rig can be run further."""
    with closing(Rig(url, start=at("2026-10-26T07:00"), points=3, active_only_share=0)) as rig:
        first = rig.world.points[0]
        rig.world.kill_meter(first, *map(at, MISSING))
        rig.world.hold_back(first, *map(at, INCOMPLETE), "A05")
        correction = rig.world.hold_back(first, *map(at, CORRECTED), "A05")
        for point, name in zip(rig.world.points, NAMES, strict=True):
            sql("INSERT INTO collector.labels VALUES (%s, %s, 'North')", point, name)
        rig.configure(speed=soap())
        rig.start()
        rig.run(minutes=12)
        correction.release()
        rig.run(minutes=88)
        yield rig
