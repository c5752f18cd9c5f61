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

USUAL_STEP = 5
_NOW = "collector.to_minute(collector.now())"

_IS_ENEDIS = "kind IN ('enedis', 'enedis-sge')"

_LOCK = f"SELECT FROM collector.sources WHERE {_IS_ENEDIS} ORDER BY name FOR NO KEY UPDATE"
_REGISTER = f"""
INSERT INTO collector.sources (name, kind, fingerprint, publication_delay, history, reach)
VALUES (%s, %s, %s, %s, {REACH}, {REACH})
ON CONFLICT (name) DO UPDATE
SET (kind, fingerprint, publication_delay, history, reach, repairs)
  = (excluded.kind, excluded.fingerprint, excluded.publication_delay, {REACH}, {REACH}, NULL)
"""
# Until a delivery shows a meter's step, it is taken to be the usual one.
_ADD_NEW = f"""
INSERT INTO collector.follows (source, point, resolution, since, first_seen)
SELECT %(source)s, prm, {USUAL_STEP}, ({_NOW} - {REACH} + 9) / 10 * 10, {_NOW}
FROM unnest(%(points)s::text[]) prm
WHERE NOT EXISTS (SELECT FROM collector.follows WHERE source = %(source)s AND point = prm)
"""
# A meter can have gaps while its curve is asked for. Its `until` is then 2147483647, for never.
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
_CHANGE_STEP = f"""
WITH old AS (
    SELECT *, (SELECT count(*) = 0 FROM collector.owed_series s
               WHERE (s.point, s.resolution) = (f.point, f.resolution)) OR asked = '{{}}' AS guessed
    FROM collector.follows f
    WHERE point = %(point)s AND until = 2147483647 AND resolution <> %(step)s
      AND coalesce(upper(asked), 0) < %(end)s
      AND source IN (SELECT name FROM collector.sources WHERE {_IS_ENEDIS})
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
_COVER = f"""
UPDATE collector.follows
SET asked = asked + %(steps)s::int4multirange, changed = pg_current_xact_id()
WHERE point = %(point)s AND until = 2147483647 AND NOT asked @> %(steps)s::int4multirange
  AND source IN (SELECT name FROM collector.sources WHERE {_IS_ENEDIS})
"""
_NEWEST = """
SELECT max(valued_until - s.resolution) FROM collector.stored_steps s
WHERE s.point = f.point AND stage = 'raw'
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
WITH due AS MATERIALIZED (
    SELECT horizon, (
        SELECT coalesce(sum((upper(gap) - lower(gap)) / resolution), 0)::bigint
        FROM collector.unlisted_gaps, collector.runs(
            steps * int4multirange(int4range(greatest(first_seen, counted_until), NULL))
                  * int4multirange(int4range(NULL, horizon))) gap
        WHERE source = name AND cause = 'expired'
    ) AS expired
    FROM collector.sources, (SELECT ({_NOW} - {REACH}) / 60 * 60) t (horizon)
    WHERE name = %(source)s AND counted_until < horizon
)
UPDATE collector.sources SET counted_until = horizon, expired_values = expired_values + expired
FROM due WHERE name = %(source)s RETURNING expired
"""
_SOURCE = f"""
SELECT last_success, expired_values,
       (SELECT collector.to_ts(max(({_NEWEST}))) FROM collector.follows f WHERE source = name),
       (SELECT collector.to_ts(min(first_seen)) FROM collector.follows
        WHERE source = name AND state <> 'left')
FROM collector.sources WHERE name = %s
"""
_STATES = """
SELECT state, count(*) FROM (
    SELECT DISTINCT ON (point) state FROM collector.follows WHERE source = %s
    ORDER BY point, state = 'left'
) points GROUP BY state
"""
_OLDEST_UNREAD = """
SELECT min(lower(steps * int4multirange(int4range(first_seen, NULL))))
FROM collector.unlisted_gaps WHERE source = %s AND cause = 'unread'
"""


@dataclass(frozen=True)
class Totals:
    last_success: datetime | None
    expired_values: int
    newest_value: datetime | None
    first_seen: datetime | None
    points: dict[str, int]
    oldest_unread: Minute | None
    """A new meter's past aside, which was never promised."""


def lock(tx: Transaction) -> None:
    """Call this before any write. It locks every Enedis source, as a file may answer any."""
    tx.execute(_LOCK)


def register(tx: Transaction, source: str, kind: str, fingerprint: str, delay: int) -> None:
    lock(tx)
    tx.execute(_REGISTER, (source, kind, fingerprint, delay))


def enrol(
    tx: Transaction, source: str, points: list[str], curves: dict[str, list[Product]]
) -> None:
    """Follow these meters, and no others. Only those that `curves` are asked of can have gaps."""
    for statement in (_ADD_NEW, _ENROL):
        tx.execute(statement, {"source": source, "points": points, "curves": Jsonb(curves)})


def suspend(tx: Transaction, source: str, point: str) -> None:
    tx.execute(_SUSPEND, (source, point))


def resume(tx: Transaction, source: str, point: str) -> None:
    tx.execute(_RESUME, (source, point))


def note_success(tx: Transaction, source: str) -> None:
    query = "UPDATE collector.sources SET last_success = collector.now() WHERE name = %s"
    tx.execute(query, (source,))


def cover(tx: Transaction, point: str, steps: Spans, step: int | None) -> None:
    """Note what a delivery answered for, and the step of its curves if it had any."""
    if step:
        tx.execute(_CHANGE_STEP, {"point": point, "step": step, "end": steps.end})
    tx.execute(_COVER, {"point": point, "steps": to_sql(steps)})


def review(tx: Transaction, source: str, silence: int) -> int:
    """Mark the meters with no value for `silence` minutes. Returns the values newly expired."""
    lock(tx)
    tx.execute(_MARK_SILENT, {"source": source, "silence": silence})
    return sum(expired for (expired,) in tx.execute(_COUNT_EXPIRED, {"source": source}))


def totals(tx: Transaction, source: str) -> Totals:
    row = tx.execute(_SOURCE, (source,)).fetchone()
    success, expired, newest, first_seen = row or (None, 0, None, None)
    states: dict[str, int] = dict(tx.execute(_STATES, (source,)).fetchall())
    [(unread,)] = tx.execute(_OLDEST_UNREAD, (source,))
    return Totals(success, expired, newest, first_seen, states, unread)
