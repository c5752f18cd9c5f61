"""When each Enedis meter is due, and what became of each request.

Call `meters.lock` before any function here that writes.
"""

import hashlib
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import ARRAY, Text, any_, func, literal, select

from collector.model.contents import DocumentState
from collector.schema.enedis import enedis_meters as meters
from collector.schema.enedis import enedis_requests as requests
from collector.store.database import Transaction

_ENROL = """
INSERT INTO collector.enedis_meters AS m (source, point, terms)
SELECT %s, * FROM unnest(%s::text[], %s::text[])
ON CONFLICT (source, point) DO UPDATE
SET (terms, due_at, asked_at, failures) = (excluded.terms, excluded.due_at, NULL, 0)
WHERE m.terms <> excluded.terms
"""
_RESCHEDULE = """
UPDATE collector.enedis_meters SET due_at = coalesce(asked_at + %s, collector.now())
WHERE source = %s
"""
# The file may come before the answer that gives its id is recorded.
_ALREADY_DELIVERED = """
UPDATE collector.enedis_requests r
SET state = CASE WHEN d.failed THEN 'failed' ELSE 'delivered' END, detail = d.detail
FROM collector.documents d WHERE r.id = %s AND upper(d.request_id) = upper(r.request_id)
"""
_DELIVER = """
UPDATE collector.enedis_requests SET state = %(state)s, detail = %(detail)s
WHERE upper(request_id) = ANY(%(words)s)
   OR state = 'pending' AND length(request_id) >= 6 AND strpos(%(names)s, upper(request_id)) > 0
RETURNING request_id, point, requested_at
"""
# A request whose reply was lost has no id, so it is matched to a file by its meter alone.
_DELIVER_UNNAMED = """
UPDATE collector.enedis_requests SET request_id = %(id)s, state = %(state)s, detail = %(detail)s
WHERE id = (SELECT max(id) FROM collector.enedis_requests
            WHERE point = %(point)s AND state = 'pending' AND request_id IS NULL
              AND requested_at <= (SELECT received_at FROM collector.originals
                                   WHERE id = %(original)s))
RETURNING request_id, point, requested_at
"""


class Schedule(NamedTuple):
    due_at: datetime
    asked_at: datetime | None
    failures: int
    suspended: bool
    now: datetime


@dataclass(frozen=True)
class Reservation:
    """The right to make one request, and what to put back if Enedis does not take it."""

    source: str
    point: str
    row: int
    before: Schedule


class Delivery(NamedTuple):
    """A stored file."""

    original_id: int
    source: str
    names: str
    request_id: str | None
    point: str | None
    is_ifj: bool
    failed: bool
    state: str
    detail: str | None


class Delivered(NamedTuple):
    request_id: str | None
    point: str
    requested_at: datetime


def enrol(tx: Transaction, source: str, terms: dict[str, bytes], every: timedelta) -> None:
    """Schedule these meters, and end every wait after a failure. A meter that leaves keeps its
    row, so that coming back does not repeat a request.
    """
    hashes = [hashlib.sha256(text).hexdigest()[:16] for text in terms.values()]
    tx.execute(_ENROL, (source, list(terms), hashes))
    tx.execute(_RESCHEDULE, (every, source))


def next_due(tx: Transaction, source: str, points: list[str]) -> tuple[str, timedelta] | None:
    """The meter that is due first, and how soon."""
    due = select(meters.c.point, meters.c.due_at - func.collector.now()).filter_by(source=source)
    due = due.where(meters.c.point == any_(literal(points, ARRAY(Text))))
    return tx.core.execute(due.order_by(meters.c.due_at, meters.c.point).limit(1)).fetchone()


def schedule(tx: Transaction, source: str, point: str) -> Schedule:
    columns = [*meters.c["due_at", "asked_at", "failures", "suspended"], func.collector.now()]
    query = select(*columns)
    [row] = tx.core.execute(query.filter_by(source=source, point=point))
    return Schedule(*row)


def reserve(
    tx: Transaction, source: str, point: str, before: Schedule, every: timedelta, grace: timedelta
) -> Reservation:
    """Commit this before the request leaves: from then on it counts as made."""
    detail = "no answer was recorded, so Enedis may or may not have taken it"
    new = requests.insert().values(source=source, point=point, detail=detail)
    new = new.values(requested_at=before.now, overdue_at=before.now + grace)
    [(row,)] = tx.core.execute(new.returning(requests.c.id))
    held = Reservation(source, point, row, before)
    _reschedule(tx, held, before.now + every, before.now)
    return held


def withdraw(tx: Transaction, held: Reservation, due_at: datetime) -> None:
    """The request never left, or Enedis put it off."""
    _reschedule(tx, held, due_at, held.before.asked_at)
    tx.core.execute(requests.delete().filter_by(id=held.row))


def leave_pending(
    tx: Transaction, held: Reservation, at: datetime, every: timedelta, **columns: str | None
) -> None:
    _reschedule(tx, held, at + every, at)
    tx.core.execute(requests.update().filter_by(id=held.row).values(state="pending", **columns))
    tx.execute(_ALREADY_DELIVERED, (held.row,))


def fail(tx: Transaction, held: Reservation, due_at: datetime, detail: str) -> None:
    _reschedule(tx, held, due_at, held.before.asked_at)
    tx.core.execute(requests.update().filter_by(id=held.row).values(state="failed", detail=detail))


def _reschedule(tx: Transaction, held: Reservation, due: datetime, asked: datetime | None) -> None:
    meter = meters.update().filter_by(source=held.source, point=held.point)
    tx.core.execute(meter.values(due_at=due, asked_at=asked))


def set_problem(
    tx: Transaction, held: Reservation, problem: str | None, *, failures: int, suspended: bool
) -> None:
    meter = meters.update().filter_by(source=held.source, point=held.point)
    tx.core.execute(meter.values(problem=problem, failures=failures, suspended=suspended))


def deliver(tx: Transaction, file: Delivery) -> list[Delivered]:
    """Close the requests whose id a file states, or has anywhere in its name or its members'."""
    unreadable = file.state == DocumentState.UNREADABLE
    arguments = {
        "state": "failed" if file.failed else "delivered",
        "detail": f"its file is unreadable: {file.detail}" if unreadable else file.detail,
        "names": file.names.upper(),
        "words": re.findall(r"[A-Z0-9-]+", file.names.upper()),
        "id": file.request_id,
        "point": file.point,
        "original": file.original_id,
    }
    rows = tx.execute(_DELIVER, arguments).fetchall()
    if not rows and file.request_id:
        rows = tx.execute(_DELIVER_UNNAMED, arguments).fetchall()
    return [Delivered(*row) for row in rows]
