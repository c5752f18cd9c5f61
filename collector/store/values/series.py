"""Series ids, and the watermarks that say which steps each series has."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from collector.model.spans import Spans
from collector.model.values import Product, Series
from collector.store import multirange
from collector.store.database import Transaction

_FIND = "SELECT point, product, resolution, id FROM collector.series WHERE point = ANY(%s)"
_DESCRIBE = "SELECT point, product, resolution, id FROM collector.series WHERE id = ANY(%s)"
_CREATE = """
WITH created AS (
    INSERT INTO collector.series (point, product, resolution)
    SELECT * FROM unnest(%s::text[], %s::text[], %s::integer[]) ORDER BY 1, 2, 3
    ON CONFLICT DO NOTHING RETURNING id
)
INSERT INTO collector.watermarks (series_id) SELECT id FROM created
"""
_LOCK = """
SELECT series_id, (held * int4multirange(int4range(%s, %s)))::text FROM collector.watermarks
WHERE series_id = ANY(%s) ORDER BY series_id FOR NO KEY UPDATE
"""
_EXPECT = """
UPDATE collector.watermarks SET expected = true, changed = pg_current_xact_id()
WHERE series_id = ANY(%s) AND NOT expected
"""
_MOVE = """
UPDATE collector.watermarks w
SET held = w.held - m.cleared + m.held,
    valued = w.valued - m.cleared + m.valued,
    settled = w.settled - m.cleared + m.settled,
    changed = pg_current_xact_id()
FROM unnest(%s::text[], %s::int4multirange[], %s::int4multirange[], %s::int4multirange[],
            %s::int4multirange[]) m (ids, cleared, held, valued, settled),
     unnest(m.ids::integer[]) id
WHERE w.series_id = id
  AND NOT (m.cleared = '{}' AND w.held @> m.held AND w.settled @> m.settled)
"""


class Move(NamedTuple):
    """A change to one series' watermark."""

    series_id: int
    cleared: Spans
    """Steps whose earlier version is gone."""
    held: Spans
    valued: Spans
    settled: Spans


def identify(tx: Transaction, wanted: Collection[Series]) -> dict[Series, int]:
    """The id of each series, created if it is new."""
    ids = _find(tx, wanted)
    if new := [series for series in wanted if series not in ids]:
        points, products, resolutions = zip(*new, strict=True)
        tx.execute(_CREATE, (list(points), [*map(str, products)], list(resolutions)))
        ids = _find(tx, wanted)
    return ids


def describe(tx: Transaction, ids: Iterable[int]) -> dict[int, Series]:
    rows = tx.execute(_DESCRIBE, (list(ids),))
    return {id_: Series(point, Product(product), step) for point, product, step, id_ in rows}


def lock(tx: Transaction, ids: Iterable[int], start: int, end: int) -> dict[int, Spans]:
    """Keep other writers off these series, and say which steps each holds within a range."""
    rows = tx.execute(_LOCK, (start, end, list(ids)))
    return {series_id: multirange.from_sql(held) for series_id, held in rows}


def move(tx: Transaction, moves: list[Move]) -> None:
    # Most series of a reply move alike, and each such move is sent once.
    alike = defaultdict(list)
    for one in moves:
        alike[one[1:]].append(one.series_id)
    if alike:
        ids = [multirange.id_array(group) for group in alike.values()]
        columns = ([*map(multirange.to_sql, column)] for column in zip(*alike, strict=True))
        tx.execute(_MOVE, [ids, *columns])


def expect(tx: Transaction, ids: Iterable[int]) -> None:
    """Note that a source delivers these series, so that from now on their absence is a gap."""
    tx.execute(_EXPECT, (list(ids),))


def _find(tx: Transaction, wanted: Collection[Series]) -> dict[Series, int]:
    rows = tx.execute(_FIND, (list({series.point for series in wanted}),))
    found = {Series(point, Product(product), step): id_ for point, product, step, id_ in rows}
    return {series: found[series] for series in wanted if series in found}
