"""The log of calls."""

from collector.model.calls import CallRecord
from collector.model.time import to_datetime
from collector.store.database import Transaction

_RECORD = """
INSERT INTO collector.calls (source, started_at, duration, window_start, window_end, purpose,
                             outcome, error_code, provider_call_id)
VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s)
"""


def record(tx: Transaction, call: CallRecord) -> None:
    start, end = map(to_datetime, call.window) if call.window else (None, None)
    when = (call.started_at, call.duration, start, end)
    how = (str(call.purpose), str(call.outcome), call.error_code, call.provider_call_id)
    tx.execute(_RECORD, (call.source, *when, *how))
