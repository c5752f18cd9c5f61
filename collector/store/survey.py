"""What the status page shows: which minutes each point has and lacks, and one point's values."""

from typing import NamedTuple

from collector.model.spans import Spans
from collector.model.status import GapCause
from collector.model.time import Minute, Window
from collector.model.values import SETTLING, Product, Series
from collector.store.database import Transaction
from collector.store.multirange import from_sql

# metering.gaps has a row for every gap of every product. This keeps sets, cut to the window.
_COMPLETENESS = """
WITH period AS (SELECT int4multirange(int4range(%(start)s, %(end)s)) AS period),
stored AS MATERIALIZED (
    SELECT point, max(upper(valued) - resolution) AS newest, range_agg(settled * period) AS settled
    FROM collector.known_series, period
    WHERE %(point)s::text IS NULL OR point = %(point)s
    GROUP BY point
),
lacking AS (
    SELECT point, cause, steps FROM collector.gap_steps
    UNION ALL
    -- No source answers for a point known from files alone: it lacks only what they say it does.
    SELECT point, cause, steps
    FROM collector.series s JOIN collector.watermarks ON series_id = s.id,
         LATERAL (VALUES ('missing', held - valued),
                         ('incomplete', valued - settled)) part (cause, steps)
    WHERE NOT EXISTS (SELECT FROM collector.follows WHERE point = s.point)
),
gaps AS MATERIALIZED (
    SELECT point, json_object_agg(cause, steps::text) AS by_cause
    FROM (
        SELECT point, cause, range_agg(steps * period) AS steps FROM lacking, period
        WHERE %(point)s::text IS NULL OR point = %(point)s
        GROUP BY point, cause
    ) causes
    GROUP BY point
)
SELECT point, name, site, state, sources, newest, coalesce(settled, '{}')::text,
       coalesce(by_cause, '{}')
FROM metering.points LEFT JOIN stored USING (point) LEFT JOIN gaps USING (point)
WHERE %(point)s::text IS NULL OR point = %(point)s
"""
_CURVES = """
SELECT s.product, s.minutes, v.starts, v.numbers, v.qualities
FROM collector.named_series s
CROSS JOIN LATERAL (
    SELECT array_agg(collector.to_minute(ts)) AS starts, array_agg(value) AS numbers,
           array_agg(quality) AS qualities
    FROM collector.values_of(s.id, %(start)s, %(end)s) WHERE value IS NOT NULL
) v
WHERE s.point = %(point)s AND v.starts IS NOT NULL
"""
_ENERGY = """
SELECT product, sum(known_energy), sum(known_minutes)
FROM metering.energy('1 hour', collector.to_ts(%(start)s), collector.to_ts(%(end)s),
                     ARRAY[%(point)s])
GROUP BY product
"""

CAUSES = tuple(cause.value for cause in GapCause)


class Completeness(NamedTuple):
    """One point over a window. No minute is in two of its sets."""

    point: str
    name: str | None
    site: str | None
    state: str
    sources: list[str]
    newest: Minute | None
    """The start of its newest value, in the window or not."""
    complete: Spans
    gaps: dict[str, Spans]
    """By cause, the minutes that any of its products lacks."""

    @property
    def due(self) -> int:
        """The minutes that it has, or should have."""
        return self.complete.minutes + sum(spans.minutes for spans in self.gaps.values())


class Step(NamedTuple):
    start: Minute
    value: float
    settled: bool


class Energy(NamedTuple):
    total: float
    """In kWh or kvarh."""
    minutes: int
    """Those that the total covers."""


def present(tx: Transaction) -> Minute:
    [(minute,)] = tx.execute("SELECT collector.to_minute(collector.now())")
    return int(minute)


def completeness(tx: Transaction, window: Window, point: str | None = None) -> list[Completeness]:
    """Every point, or one. This reads the watermarks, and no value."""
    found = []
    for row in tx.execute(_COMPLETENESS, window._asdict() | {"point": point}).fetchall():
        *labels, newest, settled, by_cause = row
        gaps, taken = {}, Spans()
        for cause in filter(by_cause.get, CAUSES):
            if spans := from_sql(by_cause[cause]) - taken:
                gaps[cause], taken = spans, taken | spans
        found.append(Completeness._make([*labels, newest, from_sql(settled) - taken, gaps]))
    return found


def curves(tx: Transaction, point: str, window: Window) -> dict[Series, list[Step]]:
    """The steps that have a value, in order."""
    rows = tx.execute(_CURVES, window._asdict() | {"point": point}, binary=True)
    return {
        Series(point, Product(product), step): sorted(
            map(Step, starts, numbers, (quality in SETTLING for quality in qualities))
        )
        for product, step, starts, numbers, qualities in rows
    }


def energies(tx: Transaction, point: str, window: Window) -> dict[str, Energy]:
    """By product, over a window of whole hours."""
    rows = tx.execute(_ENERGY, window._asdict() | {"point": point})
    return {product: Energy(total, minutes) for product, total, minutes in rows}
