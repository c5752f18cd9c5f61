"""Which originals vouch for a stored value. The schema says why this is kept."""

from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from collector.model.precedence import Statement
from collector.model.spans import NOTHING, Spans
from collector.store import multirange
from collector.store.database import Transaction

_WITHDRAW = """
DELETE FROM collector.claims WHERE stated_at = %s AND original_id = %s
RETURNING original_id, stated_at, receipt_id, series_ids, steps::text
"""
_SINCE = """
SELECT original_id, stated_at, receipt_id, series_ids, steps::text FROM collector.claims
WHERE stated_at >= coalesce(%s::timestamptz, '-infinity')
  AND steps && int4range(%s, %s) AND series_ids && %s::integer[]
"""
_MAKE = """
INSERT INTO collector.claims (original_id, stated_at, receipt_id, series_ids, steps)
SELECT %s, %s, %s, ids::integer[], steps
FROM unnest(%s::text[], %s::int4multirange[]) made (ids, steps)
"""


class Claim(NamedTuple):
    original: int
    stated_at: datetime
    receipt: int
    steps: Spans


def withdraw(tx: Transaction, statement: Statement) -> dict[int, list[Claim]]:
    """Take back, by series, what this original claimed when it was last read."""
    return _by_series(tx.execute(_WITHDRAW, (statement.stated_at, statement.original)).fetchall())


def since(
    tx: Transaction, stated_at: datetime | None, ids: list[int], start: int, end: int
) -> dict[int, list[Claim]]:
    """The claims on a range, by series, that are no older than a statement."""
    return _by_series(tx.execute(_SINCE, (stated_at, start, end, ids)).fetchall())


def make(tx: Transaction, statement: Statement, receipt: int, steps: dict[int, Spans]) -> None:
    alike = defaultdict(list)
    for series_id, spans in steps.items():
        alike[spans].append(series_id)
    alike.pop(NOTHING, None)
    if alike:
        ids = [multirange.id_array(group) for group in alike.values()]
        ranges = [*map(multirange.to_sql, alike)]
        tx.execute(_MAKE, (statement.original, statement.stated_at, receipt, ids, ranges))


def _by_series(rows: list[tuple[int, datetime, int, list[int], str]]) -> dict[int, list[Claim]]:
    found = defaultdict(list)
    for original, stated_at, receipt, ids, steps in rows:
        claim = Claim(original, stated_at, receipt, multirange.from_sql(steps))
        for series_id in ids:
            found[series_id].append(claim)
    return dict(found)
