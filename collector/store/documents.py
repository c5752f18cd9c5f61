"""The list of files that were delivered or imported, each with its state and its JSON."""

import json
import math
import re
from datetime import datetime
from typing import Any, NamedTuple

from collector.model import limits
from collector.model.contents import Contents, DocumentState
from collector.store.database import Transaction

_UNSTORABLE = re.compile("[\0\ud800-\udfff]")

_RECORD = """
INSERT INTO collector.documents AS d
    (original_id, is_ifj, failed, point, request_id, state, detail, body, names_to_match)
VALUES (%s, %s, %s, %s, %s, %s, %s, %s::jsonb, %s)
ON CONFLICT (original_id) DO UPDATE
SET (is_ifj, failed, point, request_id, state, detail, body, names_to_match)
  = (excluded.is_ifj, excluded.failed, excluded.point, coalesce(excluded.request_id, d.request_id),
     excluded.state, excluded.detail, excluded.body, excluded.names_to_match)
"""
_WAITING = """
SELECT id FROM collector.documents JOIN collector.originals o ON id = original_id
WHERE (state IN ('unmapped', 'unreadable')
       OR state = 'stored' AND is_ifj AND %(maps_readings)s AND NOT failed)
  AND hints -> 'replay' IS DISTINCT FROM 'false'
  AND (o.source IN (%(source)s, 'import')
       OR EXISTS (SELECT FROM collector.inbox_files WHERE original_id = id AND source = %(source)s))
ORDER BY stated_at DESC, id DESC
"""
# Taking an unreadable file out of the inbox is how a person says that it is of no interest.
_NOT_LOADED = """
SELECT DISTINCT ON (state) state, count(*) OVER (PARTITION BY state), file_name, detail,
       array_remove(array_agg(point) OVER (PARTITION BY state), NULL)
FROM collector.documents JOIN collector.originals o ON id = original_id
WHERE state IN ('unmapped', 'unreadable')
  AND (state = 'unmapped' AND o.source IN (%(source)s, 'import')
       OR o.source = %(source)s AND received_at > collector.now() - interval '1 day'
       OR EXISTS (SELECT FROM collector.inbox_files WHERE original_id = id AND source = %(source)s))
ORDER BY state, id DESC
"""
# The original's row stays, and so the inbox still knows the file.
_THIN = """
DELETE FROM collector.documents WHERE original_id IN (
    SELECT id FROM (
        SELECT id, received_at, row_number() OVER (
                   PARTITION BY point, (stated_at AT TIME ZONE 'Europe/Paris')::date
                   ORDER BY stated_at DESC, id DESC) AS from_last
        FROM collector.documents JOIN collector.originals ON id = original_id
        WHERE is_ifj AND state = 'loaded' AND point IS NOT NULL
    ) ranked
    WHERE from_last > 1 AND received_at < %s
)
"""


class NotLoaded(NamedTuple):
    """The documents in one state, and the latest of them."""

    documents: int
    file_name: str
    detail: str
    points: list[str]


def state_of(tx: Transaction, original_id: int) -> DocumentState | None:
    query = "SELECT state FROM collector.documents WHERE original_id = %s"
    return next((DocumentState(state) for (state,) in tx.execute(query, (original_id,))), None)


def record(tx: Transaction, original_id: int, contents: Contents) -> None:
    names = [contents.name, contents.request_id or "", *(part.name for part in contents.parts)]
    what = (contents.is_ifj, contents.failed, contents.point, contents.request_id)
    outcome = (str(contents.state), contents.detail, _body(contents))
    tx.execute(_RECORD, (original_id, *what, *outcome, re.sub(r"[^!-~]", " ", " ".join(names))))


def waiting(tx: Transaction, source: str, *, maps_readings: bool = False) -> list[int]:
    """The originals of which this source's settings might now read more, newest first.

    `maps_readings` says whether its IFJ mapping has paths for indexes or tariff parameters.
    """
    rows = tx.execute(_WAITING, {"source": source, "maps_readings": maps_readings})
    return [original_id for (original_id,) in rows]


def not_loaded(tx: Transaction, source: str) -> dict[DocumentState, NotLoaded]:
    rows = tx.execute(_NOT_LOADED, {"source": source})
    return {DocumentState(state): NotLoaded(*rest) for state, *rest in rows}


def thin(tx: Transaction, before: datetime) -> int:
    """Of the loaded IFJ documents received before a time, keep each meter's last of each day."""
    return tx.execute(_THIN, (before,)).rowcount


def _body(contents: Contents) -> str | None:
    parts = [part for part in contents.parts if part.json is not None]
    if not parts or sum(part.size for part in parts) > limits.DOCUMENT_BYTES:
        return None
    document = parts[0].json
    if len(parts) > 1:
        document = {}
        for number, part in enumerate(parts, 1):
            document[f"{part.name} ({number})" if part.name in document else part.name] = part.json
    return json.dumps(_storable(document))


def _storable(node: Any) -> Any:
    """jsonb refuses NUL, half a surrogate pair, NaN and infinity, all of which Python reads."""
    if isinstance(node, str):
        return _UNSTORABLE.sub("\N{REPLACEMENT CHARACTER}", node)
    if isinstance(node, dict):
        return {_storable(key): _storable(child) for key, child in node.items()}
    if isinstance(node, list):
        return [_storable(child) for child in node]
    return None if isinstance(node, float) and not math.isfinite(node) else node
