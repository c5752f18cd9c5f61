"""Anomalies, for `status`, the page and the metrics."""

from typing import NamedTuple

from collector.model.state import Anomalies
from collector.model.time import Window, to_datetime
from collector.store.database import Transaction

_LAST_DAY = """
SELECT kind, count(*), array_agg(DISTINCT point)
FROM date_trunc('minute', collector.now()) present,
     metering.anomalies(present - interval '24 hours', present)
GROUP BY kind ORDER BY kind
"""
_OF_POINT = """
SELECT kind, collector.to_minute(from_ts), collector.to_minute(to_ts), detail
FROM metering.anomalies(%s, %s, ARRAY[%s]) ORDER BY from_ts DESC LIMIT 10
"""


class Anomaly(NamedTuple):
    kind: str
    window: Window
    detail: str


def of_point(tx: Transaction, point: str, window: Window) -> list[Anomaly]:
    """The latest few."""
    rows = tx.execute(_OF_POINT, (*map(to_datetime, window), point))
    return [Anomaly(kind, Window(start, end), detail) for kind, start, end, detail in rows]


def of_last_day(tx: Transaction) -> dict[str, Anomalies]:
    return {kind: Anomalies(runs, points) for kind, runs, points in tx.execute(_LAST_DAY)}
