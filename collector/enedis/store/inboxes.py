"""What was last seen in each inbox."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import case, func, select
from sqlalchemy.dialects.postgresql import insert

from collector.schema.documents import documents
from collector.schema.enedis import inbox_files as files
from collector.schema.enedis import inboxes
from collector.store.database import Transaction

_NOTE = """
INSERT INTO collector.inbox_files AS f (source, path, version, original_id) VALUES (%s, %s, %s, %s)
ON CONFLICT (source, path) DO UPDATE
SET version = excluded.version, original_id = excluded.original_id,
    fetched_at = excluded.fetched_at,
    changed_at = CASE f.original_id WHEN excluded.original_id THEN f.changed_at
                                    ELSE excluded.changed_at END,
    loaded_at = CASE f.original_id WHEN excluded.original_id THEN f.loaded_at END,
    removal_error = NULL
"""
_DISCARD = """
DELETE FROM collector.originals o
WHERE id = %s AND NOT EXISTS (SELECT FROM collector.inbox_files WHERE original_id = o.id)
  AND NOT EXISTS (SELECT FROM collector.claims WHERE original_id = o.id)
"""
# Only loaded documents are thinned out, so a file that has none was loaded.
_IS_LOADED = """
NOT EXISTS (SELECT FROM collector.documents d
            WHERE d.original_id = f.original_id AND state <> 'loaded')
"""
_MARK_LOADED = f"""
UPDATE collector.inbox_files f SET loaded_at = collector.now()
WHERE source = %s AND loaded_at IS NULL AND {_IS_LOADED}
"""
_REMOVABLE = f"""
SELECT path, digest FROM collector.inbox_files f JOIN collector.originals ON id = original_id
WHERE f.source = %s AND loaded_at <= collector.now() - %s AND {_IS_LOADED}
  AND (removal_error IS NULL OR fetched_at <= collector.now() - interval '1 hour')
ORDER BY loaded_at LIMIT %s
"""
_REMOVAL_ERRORS = """
UPDATE collector.inbox_files f SET removal_error = e.text, fetched_at = collector.now()
FROM unnest(%s::bytea[], %s::text[]) e (path, text) WHERE source = %s AND f.path = e.path
"""


class InboxOutage(NamedTuple):
    problem: str
    since: datetime


class RemovalFailures(NamedTuple):
    files: int
    example: str


def summary(tx: Transaction, source: str) -> object:
    """Changes whenever `versions` would, and costs far less."""
    query = select(func.count(), func.max(files.c.fetched_at), func.sum(files.c.original_id))
    return tuple(tx.core.execute(query.filter_by(source=source)).fetchall()[0])


def versions(tx: Transaction, source: str) -> dict[bytes, str]:
    """By path, the version of each file when it was last fetched."""
    query = "SELECT path, version FROM collector.inbox_files WHERE source = %s"
    return dict(tx.execute(query, (source,), binary=True).fetchall())


def worth_refetching(tx: Transaction, source: str) -> set[bytes]:
    """An unreadable file may change and keep its size and time. Each wait is twice the last."""
    waited = func.collector.now() - files.c.fetched_at
    query = select(files.c.path).filter_by(source=source)
    query = query.join(documents, documents.c.original_id == files.c.original_id).where(
        documents.c.state == "unreadable", waited >= files.c.fetched_at - files.c.changed_at
    )
    return {row.path for row in tx.core.execute(query)}


def note(tx: Transaction, source: str, path: bytes, version: str, original_id: int) -> None:
    tx.execute(_NOTE, (source, path, version, original_id))


def forget(tx: Transaction, source: str, paths: Collection[bytes]) -> None:
    query = "DELETE FROM collector.inbox_files WHERE source = %s AND path = ANY(%s)"
    tx.execute(query, (source, list(paths)))


def unreadable_at(tx: Transaction, source: str, path: bytes) -> int | None:
    """The original last seen at a path, if it could not be read."""
    query = select(files.c.original_id).filter_by(source=source, path=path)
    query = query.join(documents, documents.c.original_id == files.c.original_id)
    rows = tx.core.execute(query.where(documents.c.state == "unreadable"))
    return next((row.original_id for row in rows), None)


def discard(tx: Transaction, original_id: int) -> None:
    """Drop what was only the beginning of an upload, unless something depends on it."""
    tx.execute(_DISCARD, (original_id,))


def mark_loaded(tx: Transaction, source: str) -> None:
    """Start the delay of `remove_after` for files that a poll or a replay has loaded."""
    tx.execute(_MARK_LOADED, (source,))


def removable(tx: Transaction, source: str, age: timedelta, most: int) -> list[tuple[bytes, bytes]]:
    """The path and the SHA-256 of files loaded so long ago. A failed removal waits an hour."""
    return tx.execute(_REMOVABLE, (source, age, most)).fetchall()


def note_removal_errors(tx: Transaction, source: str, errors: Mapping[bytes, str]) -> None:
    tx.execute(_REMOVAL_ERRORS, (list(errors), list(errors.values()), source))


def allow_removal(tx: Transaction, source: str) -> None:
    """A start or a reload tries failed removals again at once, if they are still wanted."""
    failed = files.update().filter_by(source=source).where(files.c.removal_error.is_not(None))
    tx.core.execute(failed.values(removal_error=None))


def removal_failures(tx: Transaction, source: str) -> RemovalFailures | None:
    query = select(func.count(files.c.removal_error), func.min(files.c.removal_error))
    [(count, example)] = tx.core.execute(query.filter_by(source=source))
    return RemovalFailures(count, example) if count else None


def report(tx: Transaction, source: str, problem: str | None) -> bool:
    """Record why the inbox is out of reach, or that it is not, and say whether that is news."""
    since = case((inboxes.c.problem.is_(None), func.collector.now()), else_=inboxes.c.since)
    row = insert(inboxes).values(source=source, problem=problem)
    update = row.on_conflict_do_update(
        index_elements=["source"],
        set_={"problem": problem, "since": since},
        where=inboxes.c.problem.is_distinct_from(row.excluded.problem),
    )
    return tx.core.execute(update).rowcount > 0


def outage(tx: Transaction, source: str) -> InboxOutage | None:
    query = select(inboxes.c.problem, inboxes.c.since).filter_by(source=source)
    return next((InboxOutage(*row) for row in tx.core.execute(query) if row.problem), None)
