"""The Prometheus metrics. A scrape reads memory only, so it answers while the database is down."""

from collections.abc import Iterator, Sequence

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from collector.model.calls import CallRecord, Outcome
from collector.model.coverage import State
from collector.model.precedence import Tally
from collector.model.status import SourceStatus

_GAUGES = {
    "last_success_timestamp_seconds": "When the provider last answered a call. 0 if never.",
    "newest_value_timestamp_seconds": "The start of the newest step that has a value. 0 if none.",
    "backlog_calls": "Calls needed to catch up.",
    "expiry_slack_seconds": "Time to spare before unread data expires.",
    "load_ratio": "The share of the quota that staying level takes.",
    "problems": "Problems that `collector status` lists.",
    # The rest come from SourceStatus.gauges, and only from the sources that they apply to.
    "credentials_refused": "1 while the provider refuses the credentials or the subscription.",
    "clock_skew_seconds": "How far the provider's clock is ahead of ours.",
    "backfill_refused": "1 while the provider refuses windows older than half an hour.",
    "repair_blocked": "1 while a repairing source disagrees with the one that it repairs.",
    "standby": "1 for a repairing source, which may rightly make no call for days.",
    "enedis_meters": "Meters that the source asks Enedis for.",
    "enedis_unreadable_documents": "Deliveries that could not be read.",
    "enedis_unmapped_documents": "Deliveries that wait for a mapping.",
    "enedis_overdue_requests": "Meters whose last request brought no file in time.",
    "enedis_login_expiry_timestamp_seconds": "When the refresh token lapses. 0 if logged out.",
}


class Metrics(Collector):
    def __init__(self, sources: Sequence[str] = ()) -> None:
        self.statuses: Sequence[SourceStatus] = ()
        """The daemon replaces this every few seconds."""
        self.database_up = False
        self._registry = CollectorRegistry()
        self._calls = Counter(
            "collector_calls",
            "Calls to the provider.",
            ["source", "outcome"],
            registry=self._registry,
        )
        self._duration = Histogram(
            "collector_call_duration_seconds",
            "How long the provider took to answer.",
            ["source"],
            buckets=(0.1, 0.5, 1, 2, 5, 10, 20, 40, 70),
            registry=self._registry,
        )
        self._values = Counter(
            "collector_values", "Values received.", ["source", "result"], registry=self._registry
        )
        # A counter that first appears at 1 shows no increase.
        for source in sources:
            self._duration.labels(source)
            self.count_values(source, Tally())
            for outcome in Outcome:
                self._calls.labels(source, outcome)
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def count_call(self, call: CallRecord) -> None:
        self._calls.labels(call.source, call.outcome).inc()
        self._duration.labels(call.source).observe(call.duration.total_seconds())

    def count_values(self, source: str, tally: Tally) -> None:
        for result, count in vars(tally).items():
            self._values.labels(source, result).inc(count)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        gauges = {
            name: GaugeMetricFamily(f"collector_{name}", text, labels=["source"])
            for name, text in _GAUGES.items()
        }
        points = GaugeMetricFamily(
            "collector_points", "Points by state.", labels=["source", "state"]
        )
        expired = CounterMetricFamily(
            "collector_expired_values", "Values lost for good.", labels=["source"]
        )
        for status in self.statuses:
            for name, value in _readings(status).items():
                gauges[name].add_metric([status.name], value)
            for state in State:
                points.add_metric([status.name, state], status.points.get(state, 0))
            expired.add_metric([status.name], status.expired_values)
        yield from (gauge for gauge in gauges.values() if gauge.samples)
        yield from (points, expired)
        yield GaugeMetricFamily(
            "collector_database_up", "1 if the database answers.", self.database_up
        )


def _readings(status: SourceStatus) -> dict[str, float]:
    success, newest, slack = status.last_success, status.newest_value, status.expiry_slack_seconds
    return {
        "last_success_timestamp_seconds": success.timestamp() if success else 0,
        "newest_value_timestamp_seconds": newest.timestamp() if newest else 0,
        "backlog_calls": status.backlog_calls,
        "expiry_slack_seconds": float("inf") if slack is None else slack,
        "load_ratio": status.load_ratio,
        "problems": len(status.problems),
        **status.gauges,
    }
