"""Every reply and file as it came, so that a mended parser can read it again."""

import gzip
import hashlib
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from psycopg.types.json import Jsonb

from collector.model.errors import one_line
from collector.model.originals import Original
from collector.model.precedence import Statement
from collector.store.database import Database, Transaction

# A file that comes again keeps its first source and times, and gets its body back if it lost it.
_KEEP = """
INSERT INTO collector.originals AS o (source, stated_at, file_name, digest, hints, body)
VALUES (%s, %s, %s, %s, %s, %b)
ON CONFLICT (digest) DO UPDATE SET hints = excluded.hints, body = coalesce(o.body, excluded.body)
RETURNING source, id, stated_at
"""
_FIND = """
SELECT id FROM collector.originals
WHERE body IS NOT NULL AND source = coalesce(%s, source)
  AND received_at >= coalesce(%s::timestamptz, '-infinity')
  AND received_at < coalesce(%s::timestamptz, 'infinity')
ORDER BY stated_at, id
"""
_FETCH = """
SELECT source, body, stated_at, file_name, hints, received_at FROM collector.originals
WHERE id = %s AND body IS NOT NULL
"""


class Archived(NamedTuple):
    original: Original
    statement: Statement
    received_at: datetime


def keep(tx: Transaction, original: Original) -> Statement:
    """Archive an original, and return the statement that its values are stored under."""
    name = original.file_name and one_line(original.file_name, 255)
    digest = hashlib.sha256(original.body).digest() if name else None
    body = gzip.compress(original.body, compresslevel=2, mtime=0)
    [row] = tx.execute(
        _KEEP, (original.source, original.stated_at, name, digest, Jsonb(original.hints), body)
    )
    return Statement(*row)


def find(
    tx: Transaction, source: str | None, start: datetime | None, end: datetime | None
) -> list[int]:
    """The originals received in a range, earliest statement first."""
    return [original_id for (original_id,) in tx.execute(_FIND, (source, start, end))]


def fetch(database: Database, ids: list[int]) -> Iterator[Archived]:
    """Each in turn, unless it has been dropped meanwhile."""
    for original_id in ids:
        with database.transaction() as tx:
            row = tx.execute(_FETCH, (original_id,), binary=True).fetchone()
        if row:
            source, body, stated_at, file_name, hints, received_at = row
            original = Original(source, gzip.decompress(body), stated_at, file_name, hints)
            yield Archived(original, Statement(source, original_id, stated_at), received_at)
