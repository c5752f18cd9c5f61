"""What was last seen in each inbox."""

from collections.abc import Collection

from collector.store.database import Transaction

# A file can change and keep its size and time. So one that was unreadable is fetched again,
# each time after twice as long.
_SETTLED = """
SELECT path, CASE WHEN state = 'unreadable'
                   AND collector.now() - fetched_at >= fetched_at - changed_at
                  THEN NULL ELSE version END
FROM collector.inbox_files LEFT JOIN collector.documents USING (original_id) WHERE source = %s
"""
_NOTE = """
INSERT INTO collector.inbox_files AS f (source, path, version, original_id) VALUES (%s, %s, %s, %s)
ON CONFLICT (source, path) DO UPDATE
SET version = excluded.version, original_id = excluded.original_id,
    fetched_at = excluded.fetched_at,
    changed_at = CASE f.original_id WHEN excluded.original_id THEN f.changed_at
                                    ELSE excluded.changed_at END
"""
_UNREADABLE_AT = """
SELECT original_id FROM collector.inbox_files JOIN collector.documents USING (original_id)
WHERE source = %s AND path = %s AND state = 'unreadable'
"""
_DISCARD = """
DELETE FROM collector.originals o
WHERE id = %s AND NOT EXISTS (SELECT FROM collector.inbox_files WHERE original_id = o.id)
  AND NOT EXISTS (SELECT FROM collector.claims WHERE original_id = o.id)
"""
_REPORT = """
INSERT INTO collector.inboxes AS i (source, problem) VALUES (%s, %s)
ON CONFLICT (source) DO UPDATE SET problem = excluded.problem
WHERE i.problem IS DISTINCT FROM excluded.problem
"""


def versions(tx: Transaction, source: str) -> dict[bytes, str | None]:
    """By path, the version of each file that need not be fetched again."""
    return dict(tx.execute(_SETTLED, (source,)).fetchall())


def note(tx: Transaction, source: str, path: bytes, version: str, original_id: int) -> None:
    tx.execute(_NOTE, (source, path, version, original_id))


def forget(tx: Transaction, source: str, paths: Collection[bytes]) -> None:
    query = "DELETE FROM collector.inbox_files WHERE source = %s AND path = ANY(%s)"
    tx.execute(query, (source, list(paths)))


def unreadable_at(tx: Transaction, source: str, path: bytes) -> int | None:
    """The original last seen at a path, if it could not be read."""
    return next((found for (found,) in tx.execute(_UNREADABLE_AT, (source, path))), None)


def discard(tx: Transaction, original_id: int) -> None:
    """Drop what was only the beginning of an upload, unless something depends on it."""
    tx.execute(_DISCARD, (original_id,))


def report(tx: Transaction, source: str, problem: str | None) -> bool:
    """Record why the inbox is out of reach, or that it is not, and say whether that is news."""
    return tx.execute(_REPORT, (source, problem)).rowcount > 0


def problem(tx: Transaction, source: str) -> str | None:
    rows = tx.execute("SELECT problem FROM collector.inboxes WHERE source = %s", (source,))
    return next((text for (text,) in rows), None)
