"""Every reply and file as it came, so that a mended parser can read it again."""

import gzip
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from psycopg.types.json import Jsonb

from collector.model.errors import one_line
from collector.model.originals import Original
from collector.model.precedence import Statement
from collector.store.database import Database, Transaction

# A file that comes again keeps its first source and times, and gets its body back if it lost it.
_KEEP = """
INSERT INTO collector.originals AS o (source, stated_at, file_name, digest, hints, counts, body)
VALUES (%s, %s, %s, %s, %s, %s, %b)
ON CONFLICT (digest) DO UPDATE
SET hints = excluded.hints, counts = excluded.counts, body = coalesce(o.body, excluded.body)
RETURNING source, id, stated_at
"""
_KNOWN = "SELECT source, id, stated_at, hints, counts FROM collector.originals"
_RESTATE = """
UPDATE collector.originals SET source = %s, stated_at = least(stated_at, %s) WHERE id = %s
RETURNING source, id, stated_at
"""
_FIND = """
SELECT id FROM collector.originals, tstzrange(%(start)s, %(end)s) wanted
WHERE (body IS NOT NULL OR id IN (SELECT id FROM collector.original_copies))
  AND source = coalesce(%(source)s, source)
  AND hints -> 'replay' IS DISTINCT FROM 'false'
  AND (wanted @> received_at
       OR hints ? 'window' AND wanted && tstzrange(
              collector.to_ts((hints -> 'window' ->> 0)::integer),
              collector.to_ts((hints -> 'window' ->> 1)::integer)))
ORDER BY stated_at, id
"""
_FETCH = """
SELECT source, o.body, stated_at, file_name, hints, received_at, copy.name, copy.body::text
FROM collector.originals o LEFT JOIN collector.original_copies copy USING (id)
WHERE id = %s AND (o.body IS NOT NULL OR copy.body IS NOT NULL)
"""


class Archived(NamedTuple):
    original: Original
    statement: Statement
    received_at: datetime
    copy_name: str | None = None
    """If the file is past `archive_for`, and the body is only the JSON that it held: its name."""


class Known(NamedTuple):
    """An original as it was last read."""

    statement: Statement
    hints: dict[str, Any]
    counts: dict[str, int]


def keep(tx: Transaction, original: Original, counts: Mapping[str, int] = {}) -> Statement:
    """Archive an original, and return the statement that its values are stored under."""
    name = None if original.file_name is None else one_line(original.file_name, 255)
    digest = None if name is None else hashlib.sha256(original.body).digest()
    body = gzip.compress(original.body, compresslevel=2, mtime=0)
    facts = (original.source, original.stated_at, name, digest)
    [row] = tx.execute(_KEEP, (*facts, Jsonb(original.hints), Jsonb(counts), body))
    return Statement(*row)


def note(tx: Transaction, file: Original, digest: bytes) -> Statement:
    """As `keep`, for a file that is too large to archive."""
    facts = (file.source, file.stated_at, one_line(file.file_name, 255), digest)
    [row] = tx.execute(_KEEP, (*facts, Jsonb(file.hints), Jsonb({}), None))
    return Statement(*row)


def identify(tx: Transaction, digest: bytes) -> Known | None:
    """A file that was seen before, by its SHA-256."""
    return _known(tx, "digest = %s", digest)


def lock(tx: Transaction, original_id: int) -> Known | None:
    """Keep other replays off an original. None if it has been undone or erased meanwhile."""
    is_there = "body IS NOT NULL OR id IN (SELECT id FROM collector.original_copies)"
    return _known(tx, f"id = %s AND ({is_there}) FOR NO KEY UPDATE", original_id)


def _known(tx: Transaction, condition: str, key: object) -> Known | None:
    row = tx.execute(f"{_KNOWN} WHERE {condition}", (key,)).fetchone()
    return Known(Statement(*row[:3]), *row[3:]) if row else None


def recount(tx: Transaction, original_id: int, counts: Mapping[str, int]) -> None:
    query = "UPDATE collector.originals SET counts = %s WHERE id = %s"
    tx.execute(query, (Jsonb(counts), original_id))


def gave_values(tx: Transaction, statement: Statement) -> bool:
    """Whether an original gave values when it was last read."""
    query = "SELECT FROM collector.claims WHERE original_id = %s LIMIT 1"
    return tx.execute(query, (statement.original,)).rowcount > 0


def restate(tx: Transaction, statement: Statement, original: Original) -> Statement:
    """A file that can be read at last says whose it is, and when it was made."""
    if gave_values(tx, statement):
        return statement
    [row] = tx.execute(_RESTATE, (original.source, original.stated_at, statement.original))
    return Statement(*row)


def sources(tx: Transaction) -> list[str]:
    return [name for (name,) in tx.execute("SELECT DISTINCT source FROM collector.originals")]


def find(
    tx: Transaction, source: str | None, start: datetime | None, end: datetime | None
) -> list[int]:
    """The originals that were received in a range or are about it, earliest statement first."""
    rows = tx.execute(_FIND, {"source": source, "start": start, "end": end})
    return [original_id for (original_id,) in rows]


def fetch(database: Database, ids: Iterable[int]) -> Iterator[Archived]:
    """Each in turn, unless it has been dropped meanwhile."""
    for original_id in ids:
        with database.transaction() as tx:
            archived = get(tx, original_id)
        if archived:
            yield archived


def get(tx: Transaction, original_id: int) -> Archived | None:
    if (row := tx.execute(_FETCH, (original_id,), binary=True).fetchone()) is None:
        return None
    source, body, stated_at, file_name, hints, received_at, copy_name, copy = row
    body = gzip.decompress(body) if copy is None else copy.encode()
    original = Original(source, body, stated_at, file_name, hints)
    return Archived(original, Statement(source, original_id, stated_at), received_at, copy_name)
