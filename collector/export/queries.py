"""Stream a selection from one snapshot, with an analyst's rights."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from psycopg import ServerCursor, errors

from collector.export.selection import Selection
from collector.export.table import ColumnType, Table
from collector.model.errors import UsageError
from collector.store.database import Transaction

_ROWS_AT_ONCE = 20_000
_WIDE_CELLS_AT_ONCE = 50_000

_CHECK_STEPS = "SELECT FROM metering.energy(%(step)s::interval, %(start)s, %(end)s, '{}')"
_CHECK_CURSOR = "SELECT FROM metering.changes(%(since)s, %(since)s)"
# The points are in order already, so the server sorts one at a time, not the whole.
_POINTS = """
(SELECT point, name, membership, injecting, withdrawing FROM metering.points
 LEFT JOIN (SELECT point, range_agg(period) AS membership,
                   range_agg(period) FILTER (WHERE direction IS DISTINCT FROM 'withdrawn')
                       AS injecting,
                   range_agg(period) FILTER (WHERE direction IS DISTINCT FROM 'injected')
                       AS withdrawing
            FROM metering.portfolios, tstzrange(from_ts, to_ts) period
            WHERE name = %(portfolio)s GROUP BY point) m USING (point)
 WHERE (%(points)s::text[] = '{}' OR point = ANY (%(points)s))
   AND (%(portfolio)s::text IS NULL OR membership && tstzrange(%(start)s, %(end)s))
 ORDER BY point) p
"""
_IS_PRODUCT = "(%(products)s::text[] = '{}' OR product = ANY (%(products)s))"
_IS_SELECTED = f"""
{_IS_PRODUCT} AND (%(portfolio)s::text IS NULL OR tstzrange(ts, ts + resolution) && CASE
    split_part(product, '_', 2) WHEN 'injected' THEN injecting WHEN 'withdrawn' THEN withdrawing
    ELSE membership END)
"""
_VALUE_COLUMNS = """
point, name, product, (date_part('epoch', resolution) / 60)::integer AS minutes, ts, value, unit,
quality
"""
_VALUES = f"""
SELECT {_VALUE_COLUMNS}, stage
FROM {_POINTS},
     LATERAL (SELECT product, resolution, ts, value, unit, quality, stage FROM metering.measurements
              WHERE point = p.point AND ts >= %(start)s AND ts < %(end)s OFFSET 0) m
WHERE {_IS_SELECTED}
ORDER BY point, product, ts, minutes
"""
_CHANGES = f"""
SELECT change, {_VALUE_COLUMNS}, removed, stage
FROM metering.changes(%(since)s, %(upto)s) JOIN {_POINTS} USING (point)
WHERE ts <@ tstzrange(%(start)s, %(end)s) AND {_IS_SELECTED}
ORDER BY change, point, product, ts, minutes
"""
_ENERGY = f"""
SELECT p.point, name, product, ts, energy,
       CASE WHEN starts_with(product, 'active') THEN 'kWh' ELSE 'kvarh' END AS unit,
       CASE known_minutes WHEN expected_minutes THEN 'complete' WHEN 0 THEN 'missing'
                          ELSE 'partial' END AS quality,
       CASE WHEN known_minutes > 0 THEN known_energy END AS known_energy,
       mean_power, max_power, known_minutes, expected_minutes
FROM {{totals}}
WHERE {_IS_PRODUCT.replace("{}", "{{}}")}
ORDER BY p.point, product, ts
"""
_OF_POINTS = f"{_POINTS}, metering.energy(%(step)s::interval, %(start)s, %(end)s, ARRAY[p.point]) e"
_OF_MEMBERS = f"""
{_POINTS} JOIN metering.member_energy(%(portfolio)s, %(step)s::interval, %(start)s, %(end)s) e
    USING (point)
"""
_NET = """
SELECT ts, net_energy, known_net_energy, array_to_string(missing_points, ' ') AS missing_points
FROM metering.portfolio(%(portfolio)s, %(step)s::interval, %(start)s, %(end)s)
ORDER BY ts
"""
# A wide table has no room for a quality, so an incomplete value must not pass for a whole one.
_VALUE_CELLS = f"""
SELECT ts, concat_ws(' ', point, name, product, '(' || unit || ',', minutes, 'min)') AS heading,
       CASE WHEN quality IS DISTINCT FROM 'A05' THEN value END AS number
FROM ({_VALUES}) v
"""
_ENERGY_CELLS = """
SELECT ts, concat_ws(' ', point, name, product, '(' || unit || ')') AS heading, energy AS number
FROM ({energy}) e
"""
# The first row lists the headings, which two statements might read from different snapshots.
_PIVOT = """
SELECT NULL AS ts, ARRAY(SELECT DISTINCT heading FROM cells), NULL
UNION ALL
SELECT ts, array_agg(heading), array_agg(number) FROM cells GROUP BY ts
ORDER BY ts NULLS FIRST
"""


class TooManyRows(Exception):
    pass


def last_change(tx: Transaction) -> int:
    [(cursor,)] = tx.execute("SELECT metering.last_change()")
    return int(cursor)


@contextmanager
def read(
    tx: Transaction, selection: Selection, upto: int | None = None, most_rows: int | None = None
) -> Iterator[Table]:
    """The rows of a selection. `upto` ends the changes that `selection.since` starts.

    Raises TooManyRows before it yields, if there are more than `most_rows`.
    """
    arguments = vars(selection) | {"upto": upto}
    # A cursor would report these mistakes only once the output has begun.
    if selection.step:
        _try(tx, _CHECK_STEPS, arguments, "--from and --to do not fit --step")
    if selection.since is not None:
        _try(tx, _CHECK_CURSOR, arguments, "--since cannot be used")
    with tx.cursor("export", binary=True, scrollable=most_rows is not None) as cursor:
        cursor.execute(_query(selection), arguments)
        if most_rows is not None:
            # The server skips rows some hundred times faster than a workbook is written.
            cursor.scroll(most_rows + 1 if selection.wide else most_rows)
            if cursor.fetchone():
                raise TooManyRows
            cursor.scroll(0, "absolute")
        yield _wide_table(cursor) if selection.wide else _long_table(cursor)


def _try(tx: Transaction, query: str, arguments: dict[str, Any], problem: str) -> None:
    try:
        tx.execute(query, arguments)
    except errors.InvalidParameterValue as error:
        raise UsageError(f"{problem}: {error.diag.message_primary}.") from None


def _query(selection: Selection) -> str:
    if selection.since is not None:
        return _CHANGES
    if selection.net:
        return _NET
    energy = _ENERGY.format(totals=_OF_POINTS if selection.portfolio is None else _OF_MEMBERS)
    if selection.wide:
        cells = _ENERGY_CELLS.format(energy=energy) if selection.step else _VALUE_CELLS
        return f"WITH cells AS ({cells}) {_PIVOT}"
    return energy if selection.step else _VALUES


def _long_table(cursor: ServerCursor[tuple[Any, ...]]) -> Table:
    columns = {column.name: ColumnType(column.type_display) for column in cursor.description or ()}
    return Table(columns, iter(lambda: cursor.fetchmany(_ROWS_AT_ONCE), []))


def _wide_table(cursor: ServerCursor[tuple[Any, ...]]) -> Table:
    [(_, headings, _)] = cursor.fetchmany(1)
    headings.sort()

    def spread(ts: object, present: list[str], numbers: list[float | None]) -> tuple[Any, ...]:
        return (ts, *map(dict(zip(present, numbers, strict=True)).get, headings))

    def chunks() -> Iterator[list[tuple[Any, ...]]]:
        while rows := cursor.fetchmany(1 + _WIDE_CELLS_AT_ONCE // (1 + len(headings))):
            yield [spread(*row) for row in rows]

    return Table({"ts": ColumnType.TIME} | dict.fromkeys(headings, ColumnType.NUMBER), chunks())
