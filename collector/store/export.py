"""Stream values, or energy per step, from one snapshot."""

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
_CHECK_STEPS = "SELECT count(*) FROM collector.steps(%(step)s::interval, %(start)s, %(end)s)"
# Each subquery is in order already, so the server sorts one series at a time, not the whole.
_VALUES = """
SELECT s.point, s.name, s.product, s.minutes, v.ts, v.value, s.unit, v.quality
FROM (SELECT * FROM collector.named_series LEFT JOIN collector.labels USING (point)
      WHERE %(all)s OR point = ANY (%(points)s) ORDER BY point, product, minutes) s,
     LATERAL (SELECT * FROM collector.values_of(s.id, collector.to_minute(%(start)s),
                                                collector.to_minute(%(end)s) + 1)
              WHERE ts >= %(start)s AND ts < %(end)s OFFSET 0) v
ORDER BY s.point, s.product, s.minutes, v.ts
"""
_ENERGY = """
SELECT p.point, p.name, e.product, e.ts, e.energy,
       CASE WHEN starts_with(e.product, 'active') THEN 'kWh' ELSE 'kvarh' END AS unit,
       CASE e.known_minutes WHEN e.expected_minutes THEN 'complete' WHEN 0 THEN 'missing'
                            ELSE 'partial' END AS quality,
       CASE WHEN e.known_minutes > 0 THEN e.known_energy END AS known_energy,
       e.mean_power, e.max_power, e.known_minutes, e.expected_minutes
FROM (SELECT point, name FROM metering.points
      WHERE %(all)s OR point = ANY (%(points)s) ORDER BY point) p,
     collector.point_energy(p.point, %(step)s::interval, %(start)s, %(end)s, NULL) t,
     LATERAL (SELECT t.product, t.ts, *
              FROM collector.figures(t.total, t.known, t.peak, t.expected)) e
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
