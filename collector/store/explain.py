"""What the database knows of one point: its gaps, and one step's values and calls."""

from datetime import datetime, timedelta
from typing import NamedTuple

from collector.model.errors import UsageError, quoted
from collector.model.time import Minute, Window, to_datetime
from collector.model.values import point_code
from collector.store.database import Transaction

_POINT = """
SELECT point, name, state, sources FROM metering.points WHERE point = %(text)s
UNION ALL
SELECT point, name, state, sources FROM metering.points WHERE lower(name) = lower(%(text)s)
"""
_SCOPES = """
SELECT c.resolution, coalesce(upper(c.scope), f.since), f.until, c.reach
FROM collector.scopes c JOIN collector.follows f USING (source, point, resolution)
WHERE point = %s
"""
_GAPS = """
SELECT collector.to_minute(gap_start), collector.to_minute(gap_end), cause,
       array_agg(product ORDER BY product), source, collector.to_minute(expires_at),
       (extract(epoch FROM resolution) / 60)::integer
FROM metering.gaps
WHERE point = %(point)s
  AND gap_start < collector.to_ts(%(end)s) AND gap_end > collector.to_ts(%(start)s)
GROUP BY gap_start, gap_end, cause, source, expires_at, resolution
UNION ALL
SELECT lower(hole), upper(hole), cause,
       array_agg(collector.named_product(product, inverted) ORDER BY product), NULL, NULL,
       resolution
FROM collector.holes(%(point)s, '{[0,)}'), collector.runs(steps) hole
LEFT JOIN collector.labels ON point = %(point)s
WHERE hole && int4range(%(start)s, %(end)s)
GROUP BY hole, cause, resolution
"""
_VERSIONS = """
SELECT s.product, s.minutes, v.ts, v.value, s.unit, v.quality, r.source, r.received_at,
       v.replaced_at, s.stage, o.file_name, e.id, e.made_by, e.reason,
       v.replaced_at IS NULL AND s.id IN (
           SELECT unnest(ids) FROM collector.stages(
               ARRAY(SELECT id FROM collector.named_series
                     WHERE (point, product) = (s.point, s.product)), %(at)s, %(at)s + 1, NULL))
FROM collector.named_series s
CROSS JOIN LATERAL (SELECT %(at)s::integer / s.minutes * s.minutes) step (start)
CROSS JOIN LATERAL (
    SELECT ts, value, quality, receipt_id, NULL::timestamptz AS replaced_at
    FROM collector.values_of(s.id, start, start + 1)
    UNION ALL
    SELECT ts, value, quality, receipt_id, replaced_at FROM collector.replaced_values
    WHERE series_id = s.id AND ts = collector.to_ts(start)
) v
LEFT JOIN collector.receipts r ON r.id = v.receipt_id
LEFT JOIN collector.originals o ON o.id = r.original_id
LEFT JOIN collector.edits e ON e.original_id = r.original_id
WHERE s.point = %(point)s
ORDER BY s.product, s.precedence DESC, s.minutes, r.received_at
"""
_ERASURE = """
SELECT made_at, made_by, reason FROM collector.erasures JOIN collector.edits ON id = edit_id
WHERE point = %s AND steps @> %s::integer ORDER BY id DESC
"""
# No call asks for a step a day before it happens.
_CALLS = """
SELECT source, started_at, duration, window_start, window_end, purpose, outcome, error_code, error,
       request_id, provider_call_id, reason
FROM metering.calls
WHERE source = ANY (%(sources)s) AND started_at > %(at)s - interval '1 day'
  AND window_start <= %(at)s AND %(at)s < window_end
  AND (points IS NULL OR %(point)s = ANY (points))
ORDER BY started_at
"""


class KnownPoint(NamedTuple):
    code: str
    name: str | None
    state: str
    sources: list[str]


class Scope(NamedTuple):
    """How far one source answers for a point."""

    resolution: int
    due_until: Minute
    """The steps from here on need not have been published yet."""
    followed_until: Minute
    reach: int | None
    """The minutes after which the provider forgets a step."""


class Gap(NamedTuple):
    """The rows of metering.gaps that differ only in their product. A file's has no source."""

    window: Window
    cause: str
    products: list[str]
    source: str | None
    expires: Minute | None
    """When the provider forgets its first step."""
    resolution: int = 1

    def expiry_of(self, minute: Minute) -> Minute | None:
        return None if self.expires is None else self.expires + minute - self.window.start


class Version(NamedTuple):
    """A row of metering.measurements or, once replaced, of metering.revisions."""

    product: str
    minutes: int
    ts: datetime
    value: float | None
    unit: str
    quality: str | None
    source: str | None
    received_at: datetime | None
    replaced_at: datetime | None
    stage: str
    file_name: str | None
    edit: int | None
    made_by: str | None
    reason: str | None
    counts: bool
    """Whether it is current, and of the stage that its minute belongs to."""


class Erasure(NamedTuple):
    made_at: datetime
    made_by: str | None
    reason: str


class LoggedCall(NamedTuple):
    """A row of metering.calls."""

    source: str
    started_at: datetime
    duration: timedelta
    window_start: datetime
    window_end: datetime
    purpose: str
    outcome: str
    error_code: str | None
    error: str | None
    request_id: str | None
    provider_call_id: str | None
    reason: str | None


def only_point(tx: Transaction, text: str) -> KnownPoint:
    """The point that has this code, or else the one that has this name. Raises UsageError."""
    code = point_code(text)
    rows = tx.execute(_POINT, {"text": code}).fetchall() if text.isprintable() else []
    found = sorted({row[0]: KnownPoint(*row) for row in rows}.values())
    found = [point for point in found if point.code == code] or found
    if not found:
        raise UsageError(
            f"There is no point {quoted(text)}. Give a code or a name that metering.points lists."
        )
    if len(found) > 1:
        codes = ", ".join(point.code for point in found)
        raise UsageError(f"Several points are named {quoted(text)}. Give one's code: {codes}.")
    return found[0]


def scopes(tx: Transaction, point: str) -> list[Scope]:
    return [Scope(*row) for row in tx.execute(_SCOPES, (point,))]


def gaps(tx: Transaction, point: str, window: Window) -> list[Gap]:
    """Those that overlap a window, each whole."""
    rows = tx.execute(_GAPS, window._asdict() | {"point": point})
    return [Gap(Window(start, end), *rest) for start, end, *rest in rows]


def versions(tx: Transaction, point: str, at: Minute) -> list[Version]:
    """Every version of the steps that hold a minute, at every stage."""
    return [Version(*row) for row in tx.execute(_VERSIONS, {"point": point, "at": at})]


def erasure(tx: Transaction, point: str, at: Minute) -> Erasure | None:
    row = tx.execute(_ERASURE, (point, at)).fetchone()
    return Erasure(*row) if row else None


def calls(tx: Transaction, point: KnownPoint, at: Minute) -> list[LoggedCall]:
    """The calls that asked for a minute, oldest first."""
    arguments = {"point": point.code, "sources": point.sources, "at": to_datetime(at)}
    return [LoggedCall(*row) for row in tx.execute(_CALLS, arguments)]


def resolutions(tx: Transaction, point: str) -> list[int]:
    query = "SELECT DISTINCT resolution FROM collector.series WHERE point = %s"
    return [minutes for (minutes,) in tx.execute(query, (point,))]


def owed_products(tx: Transaction, point: str) -> list[str]:
    query = """SELECT n.product FROM collector.owed_series s
               JOIN collector.named_series n USING (id) WHERE s.point = %s"""
    return [product for (product,) in tx.execute(query, (point,))]
