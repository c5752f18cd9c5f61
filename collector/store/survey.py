"""What the status page shows: which minutes each point has and lacks, and one point's values."""

from typing import NamedTuple

from collector.model.spans import Spans
from collector.model.status import GapCause
from collector.model.time import Minute, Window
from collector.model.values import SETTLING, Product, Series, Stage
from collector.store.database import Transaction
from collector.store.multirange import from_sql

# metering.gaps has a row for every gap of every product. This keeps sets, cut to the window.
_COMPLETENESS = """
WITH period AS (SELECT int4multirange(int4range(%(start)s, %(end)s)) AS period),
stored AS MATERIALIZED (
    SELECT point, max(valued_until - resolution) AS newest,
           range_agg(CASE WHEN %(start)s < past_until THEN settled ELSE recent_settled END * period)
               AS settled
    FROM collector.stored_steps, period
    WHERE %(point)s::text IS NULL OR point = %(point)s
    GROUP BY point
),
lacking AS (
    SELECT point, cause, steps FROM collector.unlisted_gaps
    UNION ALL
    SELECT point, cause,
           int4multirange(int4range(collector.to_minute(gap_start), collector.to_minute(gap_end)))
    FROM collector.listed_gaps
    JOIN (SELECT * FROM collector.listed_scopes WHERE listed_until > %(start)s ORDER BY source) c
        USING (source, point, resolution)
    WHERE gap_end > collector.to_ts(%(start)s) AND gap_start < collector.to_ts(%(end)s)
    UNION ALL
    SELECT point, cause, steps FROM stored, period, collector.holes(point, period)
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
SELECT point, name, site, state, sources, attributes, newest, coalesce(settled, '{}')::text,
       coalesce(by_cause, '{}')
FROM metering.points LEFT JOIN stored USING (point) LEFT JOIN gaps USING (point)
WHERE %(point)s::text IS NULL OR point = %(point)s
"""
_CURVES = """
SELECT s.product, s.minutes, s.stage, v.starts, v.numbers, v.qualities, ARRAY(
           SELECT DISTINCT collector.to_minute(ts) FROM collector.replaced_values
           WHERE series_id = s.id AND ts >= collector.to_ts(%(start)s)
             AND ts < collector.to_ts(%(end)s))
FROM (SELECT array_agg(id) FROM collector.series WHERE point = %(point)s GROUP BY product) p (ids)
CROSS JOIN collector.stages(p.ids, %(start)s, %(end)s, NULL) own
JOIN collector.named_series s ON s.id = ANY (own.ids)
CROSS JOIN LATERAL (
    SELECT array_agg(start) AS starts, array_agg(value) AS numbers, array_agg(quality) AS qualities
    FROM collector.values_of(s.id, %(start)s, %(end)s), collector.to_minute(ts) start
    WHERE value IS NOT NULL AND own.minutes @> int4range(start, start + s.minutes)
) v
WHERE v.starts IS NOT NULL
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
    attributes: dict[str, str]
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
    corrected: bool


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
    """The steps that have a value, in order. Each minute is shown at its highest stage."""
    found: dict[Series, list[Step]] = {}
    rows = tx.execute(_CURVES, window._asdict() | {"point": point}, binary=True)
    for product, step, stage, starts, numbers, qualities, replaced in rows:
        settled = (quality in SETTLING for quality in qualities)
        steps = map(Step, starts, numbers, settled, map(set(replaced).__contains__, starts))
        found[Series(point, Product(product), step, Stage(stage))] = sorted(steps)
    return found


def energies(tx: Transaction, point: str, window: Window) -> dict[str, Energy]:
    """By product, over a window of whole hours."""
    rows = tx.execute(_ENERGY, window._asdict() | {"point": point})
    return {product: Energy(total, minutes) for product, total, minutes in rows}
