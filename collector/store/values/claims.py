"""Which originals agree with a stored value. The schema says why this is kept."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from collector.model.precedence import Statement
from collector.model.spans import Spans
from collector.store import multirange
from collector.store.database import Transaction

_COLUMNS = "source, original_id, stated_at, receipt_id, series_ids, steps::text"
_WITHDRAW = f"DELETE FROM collector.claims WHERE original_id = %s RETURNING {_COLUMNS}"
_FIND = f"""
SELECT {_COLUMNS} FROM collector.claims
WHERE steps && %s::int4multirange AND series_ids && %s::integer[]
"""
_MAKE = """
INSERT INTO collector.claims (source, original_id, stated_at, receipt_id, series_ids, steps)
SELECT %s, %s, %s, %s, ids::integer[], steps
FROM unnest(%s::text[], %s::int4multirange[]) made (ids, steps)
"""


class Claim(NamedTuple):
    statement: Statement
    receipt: int
    steps: Spans


def withdraw(tx: Transaction, original_id: int) -> dict[int, list[Claim]]:
    """Remove what an original claimed when it was last read, and return it by series."""
    return _by_series(tx.execute(_WITHDRAW, (original_id,)))


def find(tx: Transaction, ids: list[int], steps: Spans) -> dict[int, list[Claim]]:
    """By series, the claims on any of some steps."""
    return _by_series(tx.execute(_FIND, (multirange.to_sql(steps), ids)))


def make(tx: Transaction, statement: Statement, receipt: int, steps: Mapping[int, Spans]) -> None:
    """`steps` is keyed by series id."""
    alike = defaultdict(list)
    for series_id, spans in steps.items():
        if spans:
            alike[spans].append(series_id)
    if alike:
        ids = [multirange.id_array(group) for group in alike.values()]
        tx.execute(_MAKE, (*statement, receipt, ids, [*map(multirange.to_sql, alike)]))


def _by_series(rows: Iterable[tuple[Any, ...]]) -> dict[int, list[Claim]]:
    found = defaultdict(list)
    for *who, receipt, ids, steps in rows:
        claim = Claim(Statement(*who), receipt, multirange.from_sql(steps))
        for series_id in ids:
            found[series_id].append(claim)
    return dict(found)
