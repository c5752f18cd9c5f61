"""The log of calls."""

from collector.model.calls import CallRecord
from collector.model.time import to_datetime
from collector.store.database import Transaction

_NUMBER_POINTS = """
INSERT INTO collector.point_numbers (point)
SELECT unnest(%(points)s::text[]) EXCEPT SELECT point FROM collector.point_numbers
                                         WHERE point = ANY (%(points)s)
ORDER BY 1 ON CONFLICT DO NOTHING
"""
_RECORD = """
INSERT INTO collector.calls (source, started_at, duration, window_start, window_end, purpose,
                             outcome, error_code, provider_call_id, request_id, error, reason,
                             points)
VALUES (%(source)s, %(started_at)s, %(duration)s, %(start)s, %(end)s, %(purpose)s, %(outcome)s,
        %(error_code)s, %(provider_call_id)s, %(request_id)s, %(error)s, %(reason)s,
        (SELECT range_agg(int4range(number, number + 1)) FROM collector.point_numbers
         WHERE point = ANY (%(points)s)))
"""


def record(tx: Transaction, call: CallRecord) -> None:
    start, end = map(to_datetime, call.window) if call.window else (None, None)
    row = vars(call) | {"start": start, "end": end, "points": list(call.points)}
    if call.points:
        tx.execute(_NUMBER_POINTS, row)
    words = {key: row[key] and str(row[key]) for key in ("purpose", "outcome", "reason")}
    tx.execute(_RECORD, row | words)
