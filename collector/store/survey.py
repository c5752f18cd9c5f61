"""What the status page shows: which minutes each point has and lacks, and one point's values."""

from typing import NamedTuple

from collector.model.spans import Spans
from collector.model.time import Minute, Window
from collector.model.values import SETTLING, Product, Series
from collector.store.database import Transaction
from collector.store.multirange import from_sql

# metering.gaps lists every gap of every product since the start. This cuts to the window first.
_COMPLETENESS = """
WITH period AS (SELECT int4multirange(int4range(%(start)s, %(end)s)) AS period),
marks AS MATERIALIZED (
    SELECT point, resolution, max(newest) AS newest,
           range_intersect_agg(valued) FILTER (WHERE is_owed) AS valued,
           range_intersect_agg(settled) FILTER (WHERE is_owed) AS settled,
           range_agg(settled) AS any_settled,
           range_agg(held - valued) AS void, range_agg(valued - settled) AS doubted
    FROM (
        SELECT point, resolution, is_owed, upper(valued) - resolution AS newest,
               held * period AS held, valued * period AS valued, settled * period AS settled
        FROM collector.known_series, period
        WHERE %(point)s::text IS NULL OR point = %(point)s
        OFFSET 0
    ) clipped
    GROUP BY point, resolution
),
owed AS MATERIALIZED (
    SELECT point, range_agg(lacking * refused) AS refused,
           range_agg(lacking - refused - in_reach) AS expired,
           range_agg((lacking - refused) * in_reach - asked) AS unread,
           range_agg((lacking - refused) * in_reach * asked - valued) AS missing,
           range_agg((lacking - refused) * in_reach * asked * valued) AS incomplete
    FROM (
        SELECT point, c.refused, c.asked, coalesce(m.valued, '{}') AS valued,
               c.scope * period - coalesce(m.settled, '{}') AS lacking,
               int4multirange(int4range(c.horizon, NULL)) AS in_reach
        FROM collector.scopes c LEFT JOIN marks m USING (point, resolution), period
        WHERE %(point)s::text IS NULL OR point = %(point)s
        OFFSET 0
    ) steps
    GROUP BY point
)
SELECT point, p.name, p.site, p.state, p.sources, m.newest, m.settled::text, o.expired::text,
       -- A point known from files alone owes nothing, and lacks only what they say it does.
       coalesce(o.missing, m.void)::text, coalesce(o.incomplete, m.doubted)::text,
       o.refused::text, o.unread::text
FROM metering.points p
LEFT JOIN owed o USING (point)
LEFT JOIN (
    SELECT point, max(newest) AS newest, range_agg(any_settled) AS settled,
           range_agg(void) AS void, range_agg(doubted) AS doubted
    FROM marks GROUP BY point
) m USING (point)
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

CAUSES = ("expired", "missing", "incomplete", "refused", "unread")
"""Those of metering.gaps, from the worst."""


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
    def listed_gaps(self) -> list[tuple[Window, str]]:
        """Each gap and its cause, in order."""
        return sorted((gap, cause) for cause, spans in self.gaps.items() for gap in spans)


class Step(NamedTuple):
    start: Minute
    value: float
    settled: bool


def present(tx: Transaction) -> Minute:
    [(minute,)] = tx.execute("SELECT collector.to_minute(collector.now())")
    return int(minute)


def completeness(tx: Transaction, window: Window, point: str | None = None) -> list[Completeness]:
    """Every point, or one. This reads the watermarks, and no value."""
    found = []
    for row in tx.execute(_COMPLETENESS, window._asdict() | {"point": point}).fetchall():
        code, name, site, state, sources, newest, *texts = row
        settled, *lacking = (from_sql(text or "{}") for text in texts)
        gaps, taken = {}, Spans()
        for cause, spans in zip(CAUSES, lacking, strict=True):
            if spans := spans - taken:
                gaps[cause], taken = spans, taken | spans
        found.append(Completeness(code, name, site, state, sources, newest, settled - taken, gaps))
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
