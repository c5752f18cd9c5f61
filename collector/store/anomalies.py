"""The last day's anomalies, for `status`, the page and the metrics."""

from collector.model.state import Anomalies
from collector.store.database import Transaction

_LAST_DAY = """
SELECT kind, count(*), array_agg(DISTINCT point)
FROM date_trunc('minute', collector.now()) present,
     metering.anomalies(present - interval '24 hours', present)
GROUP BY kind ORDER BY kind
"""


def of_last_day(tx: Transaction) -> dict[str, Anomalies]:
    return {kind: Anomalies(runs, points) for kind, runs, points in tx.execute(_LAST_DAY)}
