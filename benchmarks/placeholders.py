"""What it costs in disk if RTE sends the steps that are not out yet as A02."""

import asyncio
from contextlib import closing
from datetime import timedelta

from benchmarks import history
from benchmarks.results import Result
from benchmarks.rig import Rig
from collector.simulator import SoapRules

_TARGET = 1.2
_SLOT = timedelta(seconds=62)
# Every table with its indexes, but for the archive, which archive_for bounds.
_BYTES_AND_VALUES = """
SELECT sum(pg_total_relation_size(oid))::bigint,
       (SELECT count(value) FROM metering.measurements)
FROM pg_class
WHERE relnamespace = 'collector'::regnamespace AND relkind = 'r'
  AND relname NOT IN ('originals', 'claims')
"""


def run(points: int = 20, hours: int = 3) -> list[Result]:
    with history.scratch_server() as server:
        absent, padded = (
            _bytes_a_value(history.clone(server, "metering", name), points, hours, rules)
            for name, rules in [("absent", SoapRules()), ("padded", SoapRules(placeholders=True))]
        )
    work = f"Disk with placeholders: {padded:.0f} bytes a value, against {absent:.0f}"
    return [Result(work, padded / absent, "times", _TARGET)]


def _bytes_a_value(url: str, points: int, hours: int, rules: SoapRules) -> float:
    """In live reading. The history is read first, as it holds no placeholder."""
    with closing(Rig(url, points, soap=rules)) as rig:
        size_before, values_before = asyncio.run(_collect(rig, hours=2))
        size, values = asyncio.run(_collect(rig, hours))
    return (size - size_before) / (values - values_before)


async def _collect(rig: Rig, hours: int) -> tuple[int, int]:
    for _ in range(timedelta(hours=hours) // _SLOT):
        rig.clock.moment += _SLOT
        await rig.worker.cycle.turn()
    with rig.database.transaction() as tx:
        [(size, values)] = tx.execute(_BYTES_AND_VALUES)
    return int(size), int(values)
