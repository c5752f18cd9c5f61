"""Set the past apart, so that a cycle or a status costs the same after years as after days."""

from collector.model.time import DAY, Minute, floor
from collector.store import sources
from collector.store.database import Transaction

_AGE = 3 * DAY
"""No provider that forgets reaches this far back, so an older gap has its final cause."""
POINTS_AT_ONCE = 20

_POINTS = "SELECT point FROM collector.series UNION SELECT point FROM collector.follows ORDER BY 1"
_AGE_WATERMARKS = """
UPDATE collector.watermarks
SET past_held = past_held + recent_held * past, recent_held = recent_held - past,
    past_valued = past_valued + recent_valued * past, recent_valued = recent_valued - past,
    past_settled = past_settled + recent_settled * past, recent_settled = recent_settled - past,
    past_until = %(cut)s, changed = pg_current_xact_id()
FROM (SELECT int4multirange(int4range(NULL, %(cut)s))) t (past)
WHERE series_id IN (SELECT series_id FROM collector.watermarks
                    JOIN collector.series ON id = series_id
                    WHERE point = ANY (%(points)s) AND past_until < %(cut)s
                    ORDER BY 1 FOR NO KEY UPDATE OF watermarks)
"""
# What is forgotten or settled needs no asking. Counting it as asked keeps that set in one piece.
_AGE_FOLLOWS = """
UPDATE collector.follows f SET asked = asked + done, changed = pg_current_xact_id()
FROM (
    SELECT point, resolution, multirange(int4range(NULL, %(cut)s)) * CASE
        WHEN reach IS NOT NULL THEN multirange(range_merge(asked))
        ELSE (SELECT range_intersect_agg(settled) FROM collector.owed_series s
              WHERE (s.point, s.resolution) = (o.point, o.resolution)) END AS done
    FROM collector.follows o JOIN collector.sources ON name = source
    WHERE source = %(source)s AND point = ANY (%(points)s)
) d
WHERE (f.source, f.point, f.resolution) = (%(source)s, d.point, d.resolution) AND NOT asked @> done
"""
# One statement, so that a list and its signature come from the same snapshot.
_LIST_GAPS = """
WITH found AS MATERIALIZED (
    SELECT source, point, resolution, product, first_seen, cause, gap
    FROM collector.unlisted_gaps, collector.runs(steps) gap WHERE point = ANY (%(points)s)
), lists AS MATERIALIZED (
    SELECT c.*, bound.until FROM collector.listed_scopes c,
    LATERAL (SELECT least(%(cut)s, past_until)) t (cut),
    LATERAL (SELECT coalesce(min(lower(run)), cut)
             FROM unnest((SELECT range_agg(gap) FROM found f WHERE (f.source, f.point, f.resolution)
                                                        = (c.source, c.point, c.resolution))) run
             WHERE run @> cut - 1) bound (until)
    WHERE point = ANY (%(points)s) AND bound.until > listed_until
), old AS MATERIALIZED (
    SELECT f.* FROM found f JOIN lists USING (source, point, resolution) WHERE upper(gap) <= until
), dropped AS (
    DELETE FROM collector.listed_gaps g USING lists l
    WHERE (g.source, g.point, g.resolution, 0) = (l.source, l.point, l.resolution, l.listed_until)
), added AS (
    INSERT INTO collector.listed_gaps
        (gap_start, gap_end, resolution, source, point, cause, products)
    SELECT collector.to_ts(lower(gap)), collector.to_ts(upper(gap)), resolution, source, point,
           cause,
           array_agg(product)
    FROM old GROUP BY gap, resolution, source, point, cause
)
INSERT INTO collector.gap_lists (source, point, resolution, until, signature, minutes, lost_values)
SELECT source, point, resolution, until,
       collector.signature(scope, CASE WHEN reach IS NULL THEN asked END, refused, presumed, series,
                           until),
       (SELECT coalesce(jsonb_object_agg(cause, minutes), '{}') FROM (
            SELECT cause, sum(minutes) AS minutes FROM (
                SELECT key, value::bigint FROM jsonb_each_text(listed_minutes)
                WHERE listed_until > 0
                UNION ALL
                SELECT cause, collector.minutes_in(range_agg(gap)) FROM old o
                WHERE (o.source, o.point, o.resolution) = (l.source, l.point, l.resolution)
                GROUP BY cause
            ) parts (cause, minutes) GROUP BY cause) totals),
       CASE WHEN listed_until > 0 THEN listed_losses ELSE 0 END + (
           SELECT coalesce(sum(collector.minutes_in(multirange(gap * int4range(first_seen, NULL)))
                               / resolution), 0)
           FROM old o WHERE (o.source, o.point, o.resolution) = (l.source, l.point, l.resolution)
                        AND cause = 'expired')
FROM lists l
ON CONFLICT (source, point, resolution) DO UPDATE
SET (until, signature, minutes, lost_values)
  = (excluded.until, excluded.signature, excluded.minutes, excluded.lost_values)
"""


def cut(now: Minute) -> Minute:
    """Where the past ends."""
    return floor(now - _AGE, DAY)


def points(tx: Transaction) -> list[str]:
    return [point for (point,) in tx.execute(_POINTS)]


def move_watermarks(tx: Transaction, points: list[str], cut: Minute) -> None:
    tx.execute(_AGE_WATERMARKS, {"points": points, "cut": cut})


def close_asked(tx: Transaction, source: str, points: list[str], cut: Minute) -> None:
    sources.lock(tx, source)
    tx.execute(_AGE_FOLLOWS, {"source": source, "points": points, "cut": cut})


def list_gaps(tx: Transaction, points: list[str], cut: Minute) -> None:
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.gap_lists'))")
    tx.execute(_LIST_GAPS, {"points": points, "cut": cut})
