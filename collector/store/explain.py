"""What the database knows of one point: its gaps, and one step's values and calls."""

from datetime import datetime, timedelta
from typing import NamedTuple

from collector.model.time import Minute, Window, to_datetime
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
  AND (%(at)s::timestamptz IS NULL OR gap_start <= %(at)s AND %(at)s < gap_end)
GROUP BY gap_start, gap_end, cause, source, expires_at, resolution
"""
# No step is longer than an hour. Saying so lets the search use an index.
_VERSIONS = """
SELECT product, (extract(epoch FROM resolution) / 60)::integer, ts, value, unit, quality, source,
       received_at, {replaced_at}
FROM metering.{view}
WHERE point = %(point)s AND ts <= %(at)s AND ts > %(at)s - interval '1 hour'
  AND %(at)s < ts + resolution
"""
_EVERY_VERSION = f"""
{_VERSIONS.format(view="measurements", replaced_at="NULL::timestamptz")}
UNION ALL
{_VERSIONS.format(view="revisions", replaced_at="replaced_at")}
ORDER BY product, 2, received_at
"""
# No call asks for a step a day before it happens.
_CALLS = """
SELECT source, started_at, duration, window_start, window_end, purpose, outcome, error_code, error,
       request_id, provider_call_id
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
    """The rows of metering.gaps that differ only in their product."""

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


def points(tx: Transaction, text: str) -> list[KnownPoint]:
    """The point that has this code, or else those that have this name."""
    found = [KnownPoint(*row) for row in tx.execute(_POINT, {"text": text})]
    return [point for point in found if point.code == text][:1] or sorted(found)


def scopes(tx: Transaction, point: str) -> list[Scope]:
    return [Scope(*row) for row in tx.execute(_SCOPES, (point,))]


def gaps(tx: Transaction, point: str, at: Minute | None = None) -> list[Gap]:
    """All the point's gaps, or those that hold one minute."""
    rows = tx.execute(_GAPS, {"point": point, "at": None if at is None else to_datetime(at)})
    return [Gap(Window(start, end), *rest) for start, end, *rest in rows]


def versions(tx: Transaction, point: str, at: Minute) -> list[Version]:
    """Every version of the steps that hold a minute."""
    rows = tx.execute(_EVERY_VERSION, {"point": point, "at": to_datetime(at)})
    return [Version(*row) for row in rows]


def calls(tx: Transaction, point: KnownPoint, at: Minute) -> list[LoggedCall]:
    """The calls that asked for a minute, oldest first."""
    arguments = {"point": point.code, "sources": point.sources, "at": to_datetime(at)}
    return [LoggedCall(*row) for row in tx.execute(_CALLS, arguments)]
