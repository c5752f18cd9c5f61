"""Which originals agree with a stored value. The schema says why this is kept."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from collector.model.precedence import Statement
from collector.model.spans import Spans
from collector.store import multirange
from collector.store.database import Transaction

_WITHDRAW = """
DELETE FROM collector.claims WHERE original_id = %s
RETURNING reworked, receipt_id, series_ids, steps::text
"""
_FIND = """
SELECT o.source, o.id, o.stated_at, c.reworked, c.receipt_id, c.series_ids, c.steps::text
FROM collector.claims c JOIN collector.originals o ON o.id = c.original_id
WHERE c.steps && %s::int4multirange AND c.series_ids && %s::integer[]
"""
_MAKE = """
INSERT INTO collector.claims (original_id, receipt_id, reworked, series_ids, steps)
SELECT %s, %s, reworked, ids::integer[], steps
FROM unnest(%s::boolean[], %s::text[], %s::int4multirange[]) made (reworked, ids, steps)
"""


class Claim(NamedTuple):
    statement: Statement
    receipt: int
    steps: Spans


def withdraw(tx: Transaction, statement: Statement) -> dict[int, list[Claim]]:
    """Remove what this original claimed when it was last read, and return it by series."""
    source, original, stated_at, _ = statement
    withdrawn = tx.execute(_WITHDRAW, (original,))
    return _by_series((source, original, stated_at, *row) for row in withdrawn)


def find(tx: Transaction, ids: list[int], steps: Spans) -> dict[int, list[Claim]]:
    """By series, the claims on any of some steps."""
    return _by_series(tx.execute(_FIND, (multirange.to_sql(steps), ids)))


def make(
    tx: Transaction, original: int, receipt: int, steps: dict[tuple[int, bool], Spans]
) -> None:
    """`steps` is keyed by series id, and by whether the values there are reworked."""
    alike = defaultdict(list)
    for (series_id, reworked), spans in steps.items():
        if spans:
            alike[reworked, spans].append(series_id)
    if alike:
        flags = [reworked for reworked, _ in alike]
        ids = [multirange.id_array(group) for group in alike.values()]
        ranges = [multirange.to_sql(spans) for _, spans in alike]
        tx.execute(_MAKE, (original, receipt, flags, ids, ranges))


def _by_series(rows: Iterable[tuple[Any, ...]]) -> dict[int, list[Claim]]:
    found = defaultdict(list)
    for *who, receipt, ids, steps in rows:
        claim = Claim(Statement(*who), receipt, multirange.from_sql(steps))
        for series_id in ids:
            found[series_id].append(claim)
    return dict(found)
