"""What a report takes from the database, still unmasked."""

from typing import Any, NamedTuple

from psycopg.rows import dict_row

from collector.store.database import Transaction

_CALLS = """
SELECT c.source, started_at, duration, window_start, window_end, purpose, outcome, error_code,
       provider_call_id IS NOT NULL AS has_call_id, cardinality(points) AS points, error
FROM collector.sources s, LATERAL (
    (SELECT * FROM metering.calls WHERE source = s.name ORDER BY started_at DESC LIMIT 100)
    UNION
    (SELECT * FROM metering.calls WHERE source = s.name AND outcome NOT IN ('ok', 'empty')
     ORDER BY started_at DESC LIMIT 50)
) c
ORDER BY started_at
"""
# The latest few for each cause, so that a frequent fault does not crowd out a rare one.
_UNREAD = """
SELECT id, cause FROM (
    SELECT id, cause, row_number() OVER (
               PARTITION BY source, kind, left(regexp_replace(cause, '\\d+', '', 'g'), 40)
               ORDER BY id DESC) AS place
    FROM (
        SELECT o.id, o.source, c.error_code AS kind, coalesce(c.error, c.error_code) AS cause
        FROM collector.originals o
        JOIN collector.calls c ON (c.source, c.started_at) = (o.source, o.stated_at)
        WHERE o.file_name IS NULL AND o.body IS NOT NULL
          AND (c.outcome NOT IN ('ok', 'empty') OR c.error IS NOT NULL)
        UNION ALL
        SELECT o.id, o.source, d.state, coalesce(d.detail, d.state)
        FROM collector.originals o JOIN collector.documents d ON d.original_id = o.id
        WHERE o.body IS NOT NULL AND (d.state IN ('unreadable', 'unmapped') OR d.detail IS NOT NULL)
    ) unread
) ranked
WHERE place <= 2 ORDER BY place, id DESC LIMIT 20
"""
_NAMES = """
SELECT name FROM (
    SELECT unnest(ARRAY[name, site]) FROM collector.labels
    UNION SELECT name FROM collector.portfolios
    UNION SELECT point FROM metering.points
) names (name) WHERE name IS NOT NULL
"""


class Unread(NamedTuple):
    original_id: int
    cause: str


def calls(tx: Transaction) -> list[dict[str, Any]]:
    return tx.cursor(row_factory=dict_row).execute(_CALLS).fetchall()


def unread(tx: Transaction) -> list[Unread]:
    """The replies and files that could not be read, or not wholly."""
    return [Unread(*row) for row in tx.execute(_UNREAD)]


def names(tx: Transaction) -> list[str]:
    return [name for (name,) in tx.execute(_NAMES)]
