"""The id of each series."""

from collections.abc import Collection, Iterable
from typing import Any

from collector.model.values import Product, Series, Stage
from collector.store.database import Transaction

_SELECT = "SELECT id, point, product, resolution, stage FROM collector.series"
_CREATE = """
WITH created AS (
    INSERT INTO collector.series (point, product, resolution, stage)
    SELECT * FROM unnest(%s::text[], %s::text[], %s::integer[], %s::text[]) ORDER BY 1, 2, 3, 4
    ON CONFLICT DO NOTHING RETURNING id
)
INSERT INTO collector.watermarks (series_id) SELECT id FROM created
"""


def identify(tx: Transaction, wanted: Collection[Series]) -> dict[Series, int]:
    """The id of each series, created if it is new."""
    ids = find(tx, wanted)
    if new := [series for series in wanted if series not in ids]:
        points, products, resolutions, stages = map(list, zip(*new, strict=True))
        tx.execute(_CREATE, (points, [*map(str, products)], resolutions, [*map(str, stages)]))
        ids = find(tx, wanted)
    return ids


def find(tx: Transaction, wanted: Collection[Series]) -> dict[Series, int]:
    """The id of each series that exists."""
    rows = tx.execute(f"{_SELECT} WHERE point = ANY(%s)", (list({s.point for s in wanted}),))
    found: dict[tuple[Any, ...], int] = {row[1:]: row[0] for row in rows}
    return {series: found[series] for series in wanted if series in found}


def describe(tx: Transaction, ids: Iterable[int]) -> dict[int, Series]:
    return _by_id(tx.execute(f"{_SELECT} WHERE id = ANY(%s)", (list(ids),)))


def of_point(tx: Transaction, point: str) -> dict[int, Series]:
    return _by_id(tx.execute(f"{_SELECT} WHERE point = %s", (point,)))


def _by_id(rows: Iterable[tuple[Any, ...]]) -> dict[int, Series]:
    return {
        id_: Series(point, Product(product), step, Stage(stage))
        for id_, point, product, step, stage in rows
    }
