"""Load and save a source's coverage."""

import json
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

import structlog
from pydantic import TypeAdapter, ValidationError

from collector.model.status import PointState
from collector.model.time import Minute
from collector.model.values import Product
from collector.rte.planning.coverage import Coverage, Point, Reread
from collector.rte.planning.memory import Memory
from collector.store.database import Transaction
from collector.store.multirange import from_sql, to_sql

log = structlog.get_logger()

_SOURCE = """
SELECT pg_snapshot_xmin(pg_current_snapshot())::text,
       memory::text, last_success, counted_until, expired_values
FROM collector.sources WHERE name = %s
"""
# The past can be large, so it counts as settled unless some of it is still to be asked for.
_POINTS = """
SELECT f.point, f.since, f.first_seen, f.until, f.state,
       f.asked::text, f.requested::text, f.wanted::text, f.disputed::text, f.refused::text,
       f.doubts::text, f.tried_at, f.reviewed, f.last_reviewed,
       w.products, w.settled, coalesce(higher.steps + erased, erased)::text,
       w.heard_until, w.valued_until
FROM collector.follows f
JOIN collector.sources src ON src.name = f.source
CROSS JOIN LATERAL (
    SELECT CASE WHEN src.reach IS NOT NULL THEN NULL WHEN f.doubts <> '{}' THEN 0
                ELSE lower(int4multirange(int4range(least(f.since, f.until), f.until))
                           + f.requested - f.asked - f.refused + f.wanted) END,
           coalesce((SELECT steps FROM collector.erased_minutes WHERE point = f.point), '{}')
    OFFSET 0
) own (first_open, erased)
CROSS JOIN LATERAL (
    SELECT array_agg(product) AS products,
           array_agg((CASE WHEN first_open < past_until THEN settled
                           ELSE recent_settled + int4multirange(int4range(0, past_until))
                      END)::text) AS settled,
           max(held_until) AS heard_until, max(valued_until) AS valued_until
    FROM collector.owed_series s WHERE s.point = f.point AND s.resolution = f.resolution
) w
LEFT JOIN LATERAL (
    SELECT CASE WHEN count(*) = cardinality(w.products) THEN range_intersect_agg(steps) END AS steps
    FROM (SELECT range_agg(CASE WHEN first_open < past_until THEN settled ELSE recent_settled END)
          FROM collector.stored_steps
          WHERE point = f.point AND product = ANY (w.products) AND stage <> 'raw'
          GROUP BY product) products (steps)
) higher ON true
WHERE f.source = %(source)s AND f.resolution = %(step)s
  AND (f.changed >= %(after)s::xid8
       OR f.point IN (SELECT point FROM collector.watermarks JOIN collector.series ON id = series_id
                      WHERE changed >= %(after)s::xid8))
"""
_SAVE_SOURCE = """
UPDATE collector.sources
SET memory = %s, last_success = greatest(last_success, %s), counted_until = %s, expired_values = %s
WHERE name = %s
"""
_SAVE_POINTS = """
INSERT INTO collector.follows AS f (source, resolution, point, since, first_seen, until, state,
    asked, requested, wanted, disputed, refused, doubts, tried_at, reviewed, last_reviewed)
SELECT %s, %s, * FROM unnest(
    %s::text[], %s::integer[], %s::integer[], %s::integer[], %s::text[],
    %s::int4multirange[], %s::int4multirange[], %s::int4multirange[], %s::int4multirange[],
    %s::int4multirange[], %s::jsonb[], %s::timestamptz[], %s::integer[], %s::integer[])
ON CONFLICT (source, point, resolution) DO UPDATE
SET (since, until, state, asked, requested, wanted, disputed, refused, doubts, tried_at, reviewed,
     last_reviewed, changed)
  = (excluded.since, excluded.until, excluded.state, excluded.asked, excluded.requested,
     excluded.wanted, excluded.disputed, excluded.refused, excluded.doubts, excluded.tried_at,
     excluded.reviewed, excluded.last_reviewed, pg_current_xact_id())
"""
_MEMORY = TypeAdapter(Memory)
_COLUMNS = attrgetter(
    *("since", "until", "state", "asked", "backfill_range", "backfill_pending", "disputed"),
    *("refused", "rereads", "tried_at", "reviewed", "last_reviewed"),
)


class CoverageCache:
    """One source's coverage. Each load fetches only the points that anyone has changed since."""

    def __init__(self, source: str, step: int) -> None:
        self._source, self._step = source, step
        # One tuple, swapped whole, so that threads need no lock.
        self._known: tuple[int, dict[str, Point]] = (0, {})

    def load(self, tx: Transaction) -> Coverage:
        """Call this before the transaction writes, so that nothing uncommitted is cached."""
        after, points = self._known
        source = tx.execute(_SOURCE, (self._source,)).fetchone()
        if source is None:
            return Coverage()
        oldest_running, memory, *figures = source
        if int(oldest_running) < after:
            # Transaction ids went back: this is another server, or a restored one.
            after, points = 0, {}
        arguments = {"source": self._source, "step": self._step, "after": str(after)}
        if rows := tx.execute(_POINTS, arguments, binary=True).fetchall():
            points = points | {row[0]: _point(*row) for row in rows}
        self._known = (int(oldest_running), points)
        return Coverage(points, _memory(self._source, memory), *figures)

    def forget(self) -> None:
        self._known = (0, {})

    def save(self, tx: Transaction, before: Coverage, after: Coverage) -> None:
        """The caller holds the lock on the source's row."""
        memory = _MEMORY.dump_json(after.memory).decode()
        figures = (after.last_success, after.counted_until, after.expired_values)
        tx.execute(_SAVE_SOURCE, (memory, *figures, self._source))
        # Each rewritten row stays on disk for as long as an analyst keeps a snapshot open.
        changed = (p for code, p in after.points.items() if _differ(p, before.points.get(code)))
        if rows := [*map(_row, changed)]:
            tx.execute(
                _SAVE_POINTS, (self._source, self._step, *map(list, zip(*rows, strict=True)))
            )


def _differ(point: Point, before: Point | None) -> bool:
    return point is not before and (before is None or _COLUMNS(point) != _COLUMNS(before))


def _memory(source: str, text: str) -> Memory:
    try:
        return _MEMORY.validate_json(text)
    except ValidationError:
        log.warning("another release wrote what was learned: it is learned again", source=source)
        return Memory()


def as_stored(coverage: Coverage) -> Coverage:
    """What a restart would load, with no database: for the arena and the simulation."""
    points = {
        code: _point(
            *_row(point),
            list(point.settled),
            [*map(to_sql, point.settled.values())],
            to_sql(point.covered),
            point.heard_until,
            point.valued_until,
        )
        for code, point in coverage.points.items()
    }
    memory = _MEMORY.validate_json(_MEMORY.dump_json(coverage.memory))
    return replace(coverage, points=points, memory=memory)


def _point(*row: Any) -> Point:
    code, since, first_seen, until, state, *spans = row[:10]
    rereads, tried_at, reviewed, last_reviewed, products, settled, covered, heard, valued = row[10:]
    asked, requested, wanted, disputed, refused = map(from_sql, spans)
    return Point(
        code,
        since,
        first_seen,
        until,
        PointState(state),
        asked,
        requested,
        wanted,
        disputed,
        refused,
        tried_at,
        _rereads(rereads),
        reviewed,
        last_reviewed,
        settled=dict(zip(map(Product, products or ()), map(from_sql, settled or ()), strict=True)),
        covered=from_sql(covered),
        heard_until=heard or 0,
        valued_until=valued or 0,
    )


@lru_cache(maxsize=256)
def _rereads(text: str) -> dict[Minute, Reread]:
    return {int(block): Reread(*reread) for block, reread in json.loads(text).items()}


def _row(point: Point) -> tuple[Any, ...]:
    spans = (
        point.asked,
        point.backfill_range,
        point.backfill_pending,
        point.disputed,
        point.refused,
    )
    return (
        *(point.code, point.since, point.first_seen, point.until, str(point.state)),
        *map(to_sql, spans),
        *(json.dumps(point.rereads), point.tried_at, point.reviewed, point.last_reviewed),
    )
