"""What a stored file settles: the request that it answers, and the steps that it covers."""

from collector.enedis.store import documents, meters, requests
from collector.model.contents import Contents
from collector.model.batch import Batch
from collector.model.spans import NOTHING, Spans
from collector.model.time import ceil, floor, to_minute
from collector.store.database import Transaction
from collector.store.values import series

_FRESHNESS = 30
"""Minutes: a delivery holds all that is older than this when it is asked for."""


def record(
    tx: Transaction, original_id: int, contents: Contents, *, is_ifj: bool, imported: bool
) -> None:
    """List the file and close its request. Steps that an IFJ document lacks become `missing`."""
    answered = requests.deliver(tx, original_id, contents)
    request_id = answered[0].request_id if answered else contents.request_id
    documents.record(tx, original_id, contents, request_id, is_ifj=is_ifj)
    if not is_ifj or contents.state.is_waiting:
        return
    if answered or not imported:
        _cover_curves(tx, contents.batch)
    for request in answered:
        at = to_minute(request.requested_at)
        steps = Spans.of(ceil(at - meters.REACH, 10), floor(at - _FRESHNESS, 10))
        meters.cover(tx, request.point, steps, None)


def _cover_curves(tx: Transaction, batch: Batch) -> None:
    extents: dict[tuple[str, int], Spans] = {}
    for curve in batch:
        key = curve.series.point, curve.series.resolution
        extents[key] = extents.get(key, NOTHING) | Spans.of(curve.held.start, curve.held.end)
    series.expect(tx, series.identify(tx, [curve.series for curve in batch]).values())
    # Where the step changes within a curve, the latest is the one to expect from now on.
    for (point, step), steps in sorted(extents.items(), key=lambda extent: extent[1].end):
        meters.cover(tx, point, steps, step)
