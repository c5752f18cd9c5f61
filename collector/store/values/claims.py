"""Which originals vouch for a stored value. The schema says why this is kept."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from collector.model.precedence import Statement
from collector.model.spans import NOTHING, Spans
from collector.store import multirange
from collector.store.database import Transaction

_WITHDRAW = """
DELETE FROM collector.claims WHERE original_id = %s RETURNING receipt_id, series_ids, steps::text
"""
_FIND = """
SELECT o.source, o.id, o.stated_at, c.receipt_id, c.series_ids, c.steps::text
FROM collector.claims c JOIN collector.originals o ON o.id = c.original_id
WHERE c.steps && %s::int4multirange AND c.series_ids && %s::integer[]
"""
_MAKE = """
INSERT INTO collector.claims (original_id, receipt_id, series_ids, steps)
SELECT %s, %s, ids::integer[], steps
FROM unnest(%s::text[], %s::int4multirange[]) made (ids, steps)
"""


class Claim(NamedTuple):
    statement: Statement
    receipt: int
    steps: Spans


def withdraw(tx: Transaction, statement: Statement) -> dict[int, list[Claim]]:
    """Take back, by series, what this original claimed when it was last read."""
    return _by_series((*statement, *row) for row in tx.execute(_WITHDRAW, (statement.original,)))


def find(tx: Transaction, ids: list[int], steps: Spans) -> dict[int, list[Claim]]:
    """By series, the claims on any of some steps."""
    return _by_series(tx.execute(_FIND, (multirange.to_sql(steps), ids)))


def make(tx: Transaction, statement: Statement, receipt: int, steps: dict[int, Spans]) -> None:
    alike = defaultdict(list)
    for series_id, spans in steps.items():
        alike[spans].append(series_id)
    alike.pop(NOTHING, None)
    if alike:
        ids = [multirange.id_array(group) for group in alike.values()]
        ranges = [*map(multirange.to_sql, alike)]
        tx.execute(_MAKE, (statement.original, receipt, ids, ranges))


def _by_series(rows: Iterable[tuple[Any, ...]]) -> dict[int, list[Claim]]:
    found = defaultdict(list)
    for source, original, stated_at, receipt, ids, steps in rows:
        claim = Claim(Statement(source, original, stated_at), receipt, multirange.from_sql(steps))
        for series_id in ids:
            found[series_id].append(claim)
    return dict(found)
