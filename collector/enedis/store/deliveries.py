"""What a stored file settles: the request that it answers, and the steps that it covers."""

from collector.enedis.store import meters, requests
from collector.enedis.store.requests import Delivery
from collector.model.contents import DocumentState
from collector.model.originals import IMPORT
from collector.model.spans import Spans
from collector.model.time import ceil, floor, to_minute
from collector.store.database import Transaction
from collector.store.values import watermarks

_FRESHNESS = 30
"""Minutes: a delivery holds all that is older than this when it is asked for."""

_UNMATCHED = """
SELECT id, source, names_to_match, request_id, point, is_ifj, failed, state, detail
FROM collector.documents d JOIN collector.originals ON id = original_id
WHERE names_to_match IS NOT NULL AND id = coalesce(%s, id)
ORDER BY id LIMIT 500 FOR NO KEY UPDATE OF d SKIP LOCKED
"""
_MATCHED = """
UPDATE collector.documents SET names_to_match = NULL, request_id = %s WHERE original_id = %s
"""
# Where the step changes within a curve, the latest is the one to expect from now on.
_EXTENTS = """
SELECT point, resolution, array_agg(DISTINCT id), min(start), max(stop)
FROM (SELECT unnest(series_ids), lower(steps), upper(steps) FROM collector.claims
      WHERE original_id = %(file)s
      UNION ALL
      SELECT series_id, lower(steps), upper(steps) FROM collector.overruled
      WHERE original_id = %(file)s) said (id, start, stop)
JOIN collector.series USING (id) WHERE stage = 'raw'
GROUP BY point, resolution ORDER BY 5
"""


def match(tx: Transaction, original_id: int | None = None) -> None:
    """Follow up one file, or those that an import or a replay stored. Hold `meters.lock`."""
    for row in tx.execute(_UNMATCHED, (original_id,)).fetchall():
        _match(tx, Delivery(*row))


def _match(tx: Transaction, file: Delivery) -> None:
    """Close its request. The steps that an IFJ document lacks become `missing`."""
    answered = requests.deliver(tx, file)
    tx.execute(
        _MATCHED, (answered[0].request_id if answered else file.request_id, file.original_id)
    )
    if not file.is_ifj or DocumentState(file.state).is_waiting:
        return
    if answered or file.source != IMPORT:
        extents = tx.execute(_EXTENTS, {"file": file.original_id}).fetchall()
        for point, step, ids, start, end in extents:
            watermarks.expect(tx, ids)
            meters.cover(tx, point, Spans.of(start, ceil(end, step)), step)
    for request in answered:
        at = to_minute(request.requested_at)
        steps = Spans.of(ceil(at - meters.REACH, 10), floor(at - _FRESHNESS, 10))
        meters.cover(tx, request.point, steps, None)
