"""Stream values, or energy per step, from one snapshot, with an analyst's rights."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, NamedTuple

from psycopg import errors

from collector.model.errors import UsageError, quoted
from collector.store.database import Database, Transaction

_ROWS_AT_ONCE = 20_000
_TYPES = {"text": str, "int4": int, "float8": float, "timestamptz": datetime}

_UNKNOWN = "SELECT unnest(%s::text[]) EXCEPT SELECT point FROM metering.points ORDER BY 1"
_CHECK_STEPS = "SELECT FROM metering.energy(%(step)s::interval, %(start)s, %(end)s, '{}')"
# The points are in order already, so the server sorts one at a time, not the whole.
_POINTS = """
(SELECT point, name FROM metering.points WHERE %(all)s OR point = ANY (%(points)s) ORDER BY point) p
"""
_VALUES = f"""
SELECT p.point, p.name, m.product, (date_part('epoch', m.resolution) / 60)::integer AS minutes,
       m.ts, m.value, m.unit, m.quality
FROM {_POINTS},
     LATERAL (SELECT * FROM metering.measurements
              WHERE point = p.point AND ts >= %(start)s AND ts < %(end)s OFFSET 0) m
ORDER BY p.point, m.product, m.ts, minutes
"""
_ENERGY = f"""
SELECT p.point, p.name, e.product, e.ts, e.energy,
       CASE WHEN starts_with(e.product, 'active') THEN 'kWh' ELSE 'kvarh' END AS unit,
       CASE e.known_minutes WHEN e.expected_minutes THEN 'complete' WHEN 0 THEN 'missing'
                            ELSE 'partial' END AS quality,
       CASE WHEN e.known_minutes > 0 THEN e.known_energy END AS known_energy,
       e.mean_power, e.max_power, e.known_minutes, e.expected_minutes
FROM {_POINTS},
     metering.energy(%(step)s::interval, %(start)s, %(end)s, ARRAY[p.point]) e
ORDER BY p.point, e.product, e.ts
"""


class Table(NamedTuple):
    columns: dict[str, type]
    chunks: Iterator[list[tuple[Any, ...]]]


@contextmanager
def read(
    database: Database, start: datetime, end: datetime, points: list[str], step: str | None
) -> Iterator[Table]:
    """The values in a range or, given a step as an SQL interval, its energies.

    No points means all of them.
    """
    arguments = {"start": start, "end": end, "points": points, "all": not points, "step": step}
    with database.transaction(None) as tx:
        _check(tx, arguments)
        with tx.cursor("export", binary=True) as cursor:
            cursor.execute(_ENERGY if step else _VALUES, arguments)
            columns = {c.name: _TYPES[c.type_display] for c in cursor.description or ()}
            yield Table(columns, iter(lambda: cursor.fetchmany(_ROWS_AT_ONCE), []))


def _check(tx: Transaction, arguments: dict[str, Any]) -> None:
    if unknown := [quoted(point) for (point,) in tx.execute(_UNKNOWN, (arguments["points"],))]:
        raise UsageError(
            f"There is no point {', '.join(unknown)}. Give a code that metering.points lists."
        )
    if arguments["step"]:
        try:
            tx.execute(_CHECK_STEPS, arguments)
        except errors.InvalidParameterValue as error:
            raise UsageError(
                f"--from and --to do not fit --step: {error.diag.message_primary}."
            ) from None
