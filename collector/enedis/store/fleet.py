"""What is known of each Enedis meter, for `status` and the meter's page. It only reads."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import func, select

from collector.model.calls import Outcome
from collector.schema.sources import calls
from collector.store.database import Transaction

# A meter is judged by its latest request that Enedis took and that is no longer pending.
_HEALTH = """
SELECT m.point, m.due_at, m.suspended, m.failures, m.problem, r.state, r.detail,
       (SELECT max(requested_at) FROM collector.enedis_requests
        WHERE source = m.source AND point = m.point AND state = 'delivered'),
       EXISTS (SELECT FROM collector.follows
               WHERE source = m.source AND point = m.point AND state = 'silent')
FROM collector.enedis_meters m
LEFT JOIN LATERAL (
    SELECT state, detail FROM metering.enedis_requests
    WHERE source = m.source AND point = m.point AND state <> 'pending'
      AND NOT (state = 'failed' AND request_id IS NULL)
    ORDER BY requested_at DESC LIMIT 1
) r ON true
WHERE m.source = %s AND m.point = ANY(%s) ORDER BY m.point
"""
_LAST_REQUEST = """
SELECT requested_at, request_id, state, detail FROM metering.enedis_requests
WHERE source = %s AND point = %s ORDER BY requested_at DESC LIMIT 1
"""
_LAST_FILE = """
SELECT received_at, file_name, state, detail FROM metering.documents
WHERE point = %s AND source = %s ORDER BY received_at DESC, file_name DESC LIMIT 1
"""
_LAST_INDEXES = """
SELECT read_at, quantity, direction, calendar, time_class, value, unit FROM metering.indexes
WHERE point = %(point)s
  AND read_at = (SELECT max(read_at) FROM metering.indexes WHERE point = %(point)s)
ORDER BY quantity, direction DESC, calendar DESC, time_class
"""


class MeterHealth(NamedTuple):
    point: str
    due_at: datetime
    suspended: bool
    """Whether Enedis refuses it."""
    failures: int
    problem: str | None
    last_state: str | None
    last_detail: str | None
    answered_at: datetime | None
    """When the last request that brought a file was made."""
    is_silent: bool


class Event(NamedTuple):
    """A request or a file."""

    at: datetime
    name: str | None
    state: str
    detail: str | None


class IndexRow(NamedTuple):
    read_at: datetime
    quantity: str
    direction: str
    calendar: str
    time_class: str | None
    value: float
    unit: str


def health(tx: Transaction, source: str, points: list[str]) -> list[MeterHealth]:
    return [MeterHealth(*row) for row in tx.execute(_HEALTH, (source, points))]


def last_outcomes(tx: Transaction, source: str, count: int) -> list[Outcome]:
    """Of the source's latest orders. A call for a token has no window."""
    orders = select(calls.c.outcome).filter_by(source=source).where(calls.c.window_end.is_not(None))
    rows = tx.core.execute(orders.order_by(calls.c.started_at.desc()).limit(count))
    return [Outcome(row.outcome) for row in rows]


def first_call_after(tx: Transaction, source: str, moment: datetime | None) -> datetime | None:
    query = select(func.min(calls.c.started_at)).filter_by(source=source)
    [(first,)] = tx.core.execute(query.where(calls.c.started_at > moment) if moment else query)
    return first if isinstance(first, datetime) else None


def last_request(tx: Transaction, source: str, point: str) -> Event | None:
    return next((Event(*row) for row in tx.execute(_LAST_REQUEST, (source, point))), None)


def last_file(tx: Transaction, source: str, point: str) -> Event | None:
    return next((Event(*row) for row in tx.execute(_LAST_FILE, (point, source))), None)


def last_indexes(tx: Transaction, point: str) -> list[IndexRow]:
    return [IndexRow(*row) for row in tx.execute(_LAST_INDEXES, {"point": point})]


def last_error(tx: Transaction, source: str) -> str | None:
    """What the source's latest call got."""
    query = """SELECT error_code || ': ' || error FROM collector.calls
               WHERE source = %s ORDER BY started_at DESC LIMIT 1"""
    return next((error for (error,) in tx.execute(query, (source,))), None)
