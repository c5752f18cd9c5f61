"""Enedis's meters as followed points, so that `metering.gaps` and `metering.points` know them."""

from dataclasses import dataclass
from datetime import datetime

from psycopg.types.json import Jsonb

from collector.model.spans import Spans
from collector.model.time import DAY, Minute
from collector.model.values import Product
from collector.store.database import Transaction
from collector.store.multirange import to_sql

REACH = DAY
"""How far back a delivery goes."""

_USUAL_STEP = 5
_NOW = "collector.to_minute(collector.now())"

_LOCK = "SELECT FROM collector.sources WHERE kind = 'enedis' ORDER BY name FOR NO KEY UPDATE"
_REGISTER = f"""
INSERT INTO collector.sources (name, kind, fingerprint, publication_delay, history, reach)
VALUES (%s, 'enedis', %s, %s, {REACH}, {REACH})
ON CONFLICT (name) DO UPDATE
SET (kind, fingerprint, publication_delay, history, reach, repairs)
  = ('enedis', excluded.fingerprint, excluded.publication_delay, {REACH}, {REACH}, NULL)
"""
# Until a delivery shows a meter's step, it is taken to be the usual one.
_JOIN = f"""
INSERT INTO collector.follows (source, point, resolution, since, first_seen)
SELECT %(source)s, prm, {_USUAL_STEP}, ({_NOW} - {REACH} + 9) / 10 * 10, {_NOW}
FROM unnest(%(points)s::text[]) prm
WHERE NOT EXISTS (SELECT FROM collector.follows WHERE source = %(source)s AND point = prm)
"""
# A meter's scope stays open while its load curve is asked for, at the step last delivered.
_ENROL = """
UPDATE collector.follows f
SET until = CASE WHEN %(curves)s ? f.point THEN 2147483647
                 ELSE least(until, greatest(since, upper(asked))) END,
    presumed = coalesce((SELECT array_agg(product)
                         FROM jsonb_array_elements_text(%(curves)s -> f.point) product), presumed),
    state = CASE WHEN f.point <> ALL(%(points)s) THEN 'left'
                 WHEN state = 'left' THEN 'active' ELSE state END,
    changed = pg_current_xact_id()
WHERE (source, point, resolution) IN (
    SELECT DISTINCT ON (point) source, point, resolution FROM collector.follows
    WHERE source = %(source)s ORDER BY point, upper(asked) DESC NULLS LAST)
"""
_SUSPEND = """
UPDATE collector.follows
SET state = 'refused', changed = pg_current_xact_id(),
    refused = refused + int4multirange(int4range(greatest(since, upper(asked)), 2147483647))
WHERE source = %s AND point = %s AND state IN ('active', 'silent')
"""
_RESUME = f"""
UPDATE collector.follows
SET state = 'active', changed = pg_current_xact_id(),
    refused = refused - int4multirange(int4range({_NOW} - {REACH}, NULL))
WHERE source = %s AND point = %s AND state = 'refused'
"""
# Values at another step than before end the old series, and begin a new one.
_CHANGE_STEP = """
WITH old AS (
    SELECT *, (SELECT count(*) = 0 FROM collector.series s
               JOIN collector.watermarks ON series_id = s.id AND held <> '{}'
               WHERE (s.point, s.resolution) = (f.point, f.resolution)) OR asked = '{}' AS guessed
    FROM collector.follows f
    WHERE point = %(point)s AND until = 2147483647 AND resolution <> %(step)s
      AND coalesce(upper(asked), 0) < %(end)s
      AND source IN (SELECT name FROM collector.sources WHERE kind = 'enedis')
), dropped AS (
    DELETE FROM collector.follows
    WHERE (source, point, resolution) IN (SELECT source, point, resolution FROM old WHERE guessed)
), ended AS (
    UPDATE collector.follows
    SET until = upper(asked), state = 'left', changed = pg_current_xact_id()
    WHERE (source, point, resolution)
       IN (SELECT source, point, resolution FROM old WHERE NOT guessed)
)
INSERT INTO collector.follows
    (source, point, resolution, since, first_seen, state, refused, asked, presumed)
SELECT source, point, %(step)s, CASE WHEN guessed THEN since ELSE upper(asked) END, first_seen,
       state, refused, asked, presumed
FROM old
ON CONFLICT (source, point, resolution) DO UPDATE
SET (since, until, state, changed)
  = (excluded.since, excluded.until, excluded.state, pg_current_xact_id())
"""
_COVER = """
UPDATE collector.follows
SET asked = asked + %(steps)s::int4multirange, changed = pg_current_xact_id()
WHERE point = %(point)s AND until = 2147483647 AND NOT asked @> %(steps)s::int4multirange
  AND source IN (SELECT name FROM collector.sources WHERE kind = 'enedis')
"""
_NEWEST = """
SELECT max(upper(valued) - s.resolution)
FROM collector.series s JOIN collector.watermarks ON series_id = s.id WHERE s.point = f.point
"""
_MARK_SILENT = f"""
UPDATE collector.follows f
SET state = CASE state WHEN 'active' THEN 'silent' ELSE 'active' END, changed = pg_current_xact_id()
WHERE source = %(source)s AND state IN ('active', 'silent')
  AND (state = 'silent')
   <> (until = 2147483647 AND greatest(first_seen, ({_NEWEST})) < {_NOW} - %(silence)s)
"""
# What came before a meter was first seen was never promised, so it is never counted as lost.
_COUNT_EXPIRED = f"""
UPDATE collector.sources src
SET counted_until = horizon,
    expired_values = expired_values + (
        SELECT coalesce(sum(greatest(0,
            least(collector.to_minute(gap_end), horizon)
            - greatest(collector.to_minute(gap_start), f.first_seen, src.counted_until)
        ) / f.resolution), 0)
        FROM metering.gaps g JOIN collector.follows f USING (source, point)
        WHERE source = %(source)s AND cause = 'expired'
          AND g.resolution = make_interval(mins => f.resolution))
FROM (SELECT ({_NOW} - {REACH}) / 60 * 60) t (horizon)
WHERE name = %(source)s AND counted_until < horizon
"""
_SOURCE = f"""
SELECT last_success, expired_values,
       (SELECT collector.to_ts(max(({_NEWEST}))) FROM collector.follows f WHERE source = name)
FROM collector.sources WHERE name = %s
"""
_STATES = """
SELECT state, count(*) FROM (
    SELECT DISTINCT ON (point) state FROM collector.follows WHERE source = %s
    ORDER BY point, state = 'left'
) points GROUP BY state
"""
_GAPS = f"""
SELECT cause, sum(upper(gap) - lower(gap)), min(greatest(lower(gap), first_seen))
FROM (
    SELECT point, cause,
           range_agg(int4range(collector.to_minute(gap_start), collector.to_minute(gap_end)))
               * int4multirange(int4range({_NOW} - {REACH}, NULL)) AS steps
    FROM metering.gaps WHERE source = %(source)s AND cause <> 'expired' GROUP BY point, cause
) gaps
JOIN (SELECT point, min(first_seen) AS first_seen FROM collector.follows
      WHERE source = %(source)s GROUP BY point) f USING (point),
unnest(steps) gap
GROUP BY cause
"""


@dataclass(frozen=True)
class Overview:
    last_success: datetime | None
    expired_values: int
    newest_value: datetime | None
    points: dict[str, int]
    gap_minutes: dict[str, int]
    oldest_unread: Minute | None


def lock(tx: Transaction) -> None:
    """Taken first by whoever writes about Enedis. A file may answer any source, so it is all."""
    tx.execute(_LOCK)


def register(tx: Transaction, source: str, fingerprint: str, delay: int) -> None:
    lock(tx)
    tx.execute(_REGISTER, (source, fingerprint, delay))


def enrol(
    tx: Transaction, source: str, points: list[str], curves: dict[str, list[Product]]
) -> None:
    """Follow these meters, and no others. Only those that `curves` are asked of can have gaps."""
    for statement in (_JOIN, _ENROL):
        tx.execute(statement, {"source": source, "points": points, "curves": Jsonb(curves)})


def suspend(tx: Transaction, source: str, point: str) -> None:
    tx.execute(_SUSPEND, (source, point))


def resume(tx: Transaction, source: str, point: str) -> None:
    tx.execute(_RESUME, (source, point))


def succeed(tx: Transaction, source: str) -> None:
    query = "UPDATE collector.sources SET last_success = collector.now() WHERE name = %s"
    tx.execute(query, (source,))


def cover(tx: Transaction, point: str, steps: Spans, step: int | None) -> None:
    """Note what a delivery answered for, and the step of its curves if it had any."""
    if step:
        tx.execute(_CHANGE_STEP, {"point": point, "step": step, "end": steps.end})
    tx.execute(_COVER, {"point": point, "steps": to_sql(steps)})


def review(tx: Transaction, source: str, silence: int) -> None:
    """Mark the meters that have had no value for `silence` minutes, and count what expired."""
    lock(tx)
    tx.execute(_MARK_SILENT, {"source": source, "silence": silence})
    tx.execute(_COUNT_EXPIRED, {"source": source})


def overview(tx: Transaction, source: str) -> Overview:
    success, expired, newest = tx.execute(_SOURCE, (source,)).fetchone() or (None, 0, None)
    states: dict[str, int] = dict(tx.execute(_STATES, (source,)).fetchall())
    gaps = tx.execute(_GAPS, {"source": source}).fetchall()
    unread = next((oldest for cause, _, oldest in gaps if cause == "unread"), None)
    minutes = {cause: total for cause, total, _ in gaps}
    return Overview(success, expired, newest, states, minutes, unread)
