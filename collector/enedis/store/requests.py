"""When each Enedis meter is due, and what became of each request.

Every writer here holds the lock on the source's row: see `meters.lock`.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from collector.files.contents import Contents, DocumentState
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
WHERE source = %s AND NOT suspended
"""
_NEXT = """
SELECT point, due_at - collector.now() FROM collector.enedis_meters
WHERE source = %s AND point = ANY(%s) ORDER BY due_at, point LIMIT 1
"""
_METER = """
SELECT collector.now(), due_at, asked_at, failures FROM collector.enedis_meters
WHERE source = %s AND point = %s
"""
_SCHEDULE = """
UPDATE collector.enedis_meters SET due_at = %s, asked_at = %s WHERE source = %s AND point = %s
"""
_OPEN = """
INSERT INTO collector.enedis_requests (source, point, requested_at, overdue_at, detail)
VALUES (%s, %s, %s, %s, 'no answer was recorded, so Enedis may or may not have taken it')
RETURNING id
"""
_DIAGNOSE = """
UPDATE collector.enedis_meters
SET failures = CASE WHEN %(problem)s::text IS NULL THEN 0 ELSE failures + 1 END,
    problem = CASE WHEN suspended AND %(suspended)s::boolean IS NULL THEN problem
                   ELSE %(problem)s END,
    suspended = coalesce(%(suspended)s, suspended)
WHERE source = %(source)s AND point = %(point)s
"""
_ANSWER = """
UPDATE collector.enedis_requests SET request_id = %s, state = %s, detail = %s WHERE id = %s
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
# A request whose answer was lost has no id. A file for its meter that nothing else explains is its.
_DELIVER_UNNAMED = """
UPDATE collector.enedis_requests SET request_id = %(id)s, state = %(state)s, detail = %(detail)s
WHERE id = (SELECT max(id) FROM collector.enedis_requests
            WHERE point = %(point)s AND state = 'pending' AND request_id IS NULL
              AND requested_at <= (SELECT received_at FROM collector.originals
                                   WHERE id = %(original)s))
RETURNING request_id, point, requested_at
"""
# A meter is as well as its latest request that has had the time to end.
_STANDINGS = """
SELECT m.point, m.suspended, m.problem, m.due_at <= collector.now(), r.state, r.detail
FROM collector.enedis_meters m
LEFT JOIN LATERAL (
    SELECT state, detail FROM metering.enedis_requests
    WHERE source = m.source AND point = m.point AND state <> 'pending'
    ORDER BY requested_at DESC LIMIT 1
) r ON true
WHERE m.source = %s AND m.point = ANY(%s) ORDER BY m.point
"""


class Schedule(NamedTuple):
    now: datetime
    due_at: datetime
    asked_at: datetime | None
    failures: int


@dataclass(frozen=True)
class Claim:
    """The right to make one request, and what to put back if Enedis does not take it."""

    source: str
    point: str
    row: int
    before: Schedule


class Delivered(NamedTuple):
    request_id: str | None
    point: str
    requested_at: datetime


class Standing(NamedTuple):
    point: str
    suspended: bool
    problem: str | None
    due: bool
    last_state: str | None
    last_detail: str | None


def enrol(tx: Transaction, source: str, terms: dict[str, str], every: timedelta) -> None:
    """A meter that leaves keeps its row, so that coming back does not repeat a request."""
    tx.execute(_ENROL, (source, list(terms), list(terms.values())))
    tx.execute(_RESCHEDULE, (every, source))


def next_due(tx: Transaction, source: str, points: list[str]) -> tuple[str, timedelta] | None:
    """The meter that is due first, and how soon."""
    return tx.execute(_NEXT, (source, points)).fetchone()


def schedule(tx: Transaction, source: str, point: str) -> Schedule:
    [row] = tx.execute(_METER, (source, point))
    return Schedule(*row)


def claim(
    tx: Transaction, source: str, point: str, before: Schedule, every: timedelta, grace: timedelta
) -> Claim:
    """Commit this before the request leaves: from then on it counts as made."""
    tx.execute(_SCHEDULE, (before.now + every, before.now, source, point))
    [(row,)] = tx.execute(_OPEN, (source, point, before.now, before.now + grace))
    return Claim(source, point, row, before)


def withdraw(tx: Transaction, claim: Claim, due_at: datetime) -> None:
    """The request never left, or Enedis put it off."""
    tx.execute(_SCHEDULE, (due_at, claim.before.asked_at, claim.source, claim.point))
    tx.execute("DELETE FROM collector.enedis_requests WHERE id = %s", (claim.row,))


def leave_pending(
    tx: Transaction,
    claim: Claim,
    asked_at: datetime,
    every: timedelta,
    request_id: str | None,
    detail: str | None,
) -> None:
    tx.execute(_SCHEDULE, (asked_at + every, asked_at, claim.source, claim.point))
    tx.execute(_ANSWER, (request_id, "pending", detail, claim.row))
    tx.execute(_ALREADY_DELIVERED, (claim.row,))


def fail(tx: Transaction, claim: Claim, due_at: datetime, detail: str) -> None:
    tx.execute(_SCHEDULE, (due_at, claim.before.asked_at, claim.source, claim.point))
    tx.execute(_ANSWER, (None, "failed", detail, claim.row))


def diagnose(tx: Transaction, claim: Claim, problem: str | None, suspended: bool | None) -> None:
    """Say how a meter is. None leaves a suspension as it was."""
    meter = {"source": claim.source, "point": claim.point}
    tx.execute(_DIAGNOSE, meter | {"problem": problem, "suspended": suspended})


def deliver(tx: Transaction, original_id: int, contents: Contents) -> list[Delivered]:
    """Close the requests whose id is anywhere in a file's name, or in its members'."""
    names = " ".join([contents.name, *(part.name for part in contents.parts)])
    names = re.sub(r"[^!-~]", " ", names).upper()
    unreadable = contents.state is DocumentState.UNREADABLE
    arguments = {
        "state": "failed" if contents.failed else "delivered",
        "detail": f"its file is unreadable: {contents.detail}" if unreadable else contents.detail,
        "names": names,
        "words": re.findall(r"[A-Z0-9-]+", names),
        "id": contents.request_id,
        "point": contents.point,
        "original": original_id,
    }
    rows = tx.execute(_DELIVER, arguments).fetchall()
    if not rows and contents.request_id:
        rows = tx.execute(_DELIVER_UNNAMED, arguments).fetchall()
    return [Delivered(*row) for row in rows]


def standings(tx: Transaction, source: str, points: list[str]) -> list[Standing]:
    return [Standing(*row) for row in tx.execute(_STANDINGS, (source, points))]
