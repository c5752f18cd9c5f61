"""The values that lost to another original's. The schema says why this is kept."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import TypeAlias

from collector.model.precedence import Statement, weight
from collector.model.time import Minute
from collector.model.values import Reading, Stage
from collector.store.database import Transaction

Readings: TypeAlias = defaultdict[Statement, defaultdict[int, dict[Minute, Reading]]]
"""Readings by statement and series id."""

_KEEP = """
INSERT INTO collector.overruled (source, original_id, stated_at, series_id, readings, steps)
SELECT * FROM unnest(%s::text[], %s::bigint[], %s::timestamptz[], %s::integer[], %s::jsonb[],
                     %s::int4range[])
"""
_FIND = """
SELECT source, original_id, stated_at, series_id, readings FROM collector.overruled
WHERE series_id = ANY(%s) AND steps && int4range(%s, %s, '[]')
"""


def nothing() -> Readings:
    return defaultdict(lambda: defaultdict(dict))


def keep(tx: Transaction, lost: Readings) -> None:
    rows = [
        (
            *statement,
            series_id,
            json.dumps([(start, *reading) for start, reading in readings.items()]),
            f"[{min(readings)},{max(readings)}]",
        )
        for statement, curves in lost.items()
        for series_id, readings in curves.items()
    ]
    if rows:
        tx.execute(_KEEP, [*map(list, zip(*rows, strict=True))])


def withdraw(tx: Transaction, original_id: int) -> None:
    tx.execute("DELETE FROM collector.overruled WHERE original_id = %s", (original_id,))


def best(
    tx: Transaction, steps: Mapping[int, Collection[Minute]], stages: Mapping[int, Stage]
) -> Readings:
    """For each of these steps, by series id, the reading that outranks the others."""
    found: defaultdict[tuple[int, Minute], list[tuple[Statement, Reading]]] = defaultdict(list)
    bounds = min(map(min, steps.values())), max(map(max, steps.values()))
    for *who, series_id, readings in tx.execute(_FIND, (list(steps), *bounds)):
        for start, value, quality in readings:
            if start in steps[series_id]:
                found[series_id, start].append((Statement(*who), (value, quality)))
    winners = nothing()
    for (series_id, start), rivals in found.items():
        statement, reading = max(
            rivals, key=lambda rival: weight(rival[0], rival[1], stages[series_id])
        )
        winners[statement][series_id][start] = reading
    return winners
