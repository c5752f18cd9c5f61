"""The Prometheus metrics. A scrape reads memory only, so it answers while the database is down."""

from collections.abc import Iterator, Sequence
from datetime import datetime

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
from collector.model.precedence import Tally
from collector.model.status import Gauge, PointState, SourceStatus

_LAST_SUCCESS = Gauge(
    "last_success_timestamp_seconds", "When the provider last answered a call. 0 if never."
)
_NEWEST_VALUE = Gauge(
    "newest_value_timestamp_seconds", "The start of the newest step that has a value. 0 if none."
)
_BACKLOG = Gauge("backlog_calls", "Calls needed to catch up.")
_SLACK = Gauge("expiry_slack_seconds", "Time to spare before unread data expires.")
_LOAD = Gauge("load_ratio", "The share of the quota that staying level takes.")
_PROBLEMS = Gauge("problems", "Problems that `collector status` lists.")


class Metrics(Collector):
    def __init__(self, sources: Sequence[str] = ()) -> None:
        self.statuses: Sequence[SourceStatus] = ()
        """The daemon replaces this every few seconds."""
        self.database_up = False
        """Whether it answers, even if it takes no writes."""
        self.database_problem: str | None = None
        """Why nothing can be stored, with the remedy: it is down, or read-only."""
        self.database_down_since: datetime | None = None
        """Since when there has been such a problem."""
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
        gauges: dict[Gauge, GaugeMetricFamily] = {}
        points = GaugeMetricFamily(
            "collector_points", "Points by state.", labels=["source", "state"]
        )
        expired = CounterMetricFamily(
            "collector_expired_values", "Values lost for good.", labels=["source"]
        )
        for status in self.statuses:
            for gauge, value in _readings(status).items():
                family = GaugeMetricFamily(
                    f"collector_{gauge.name}", gauge.meaning, labels=["source"]
                )
                gauges.setdefault(gauge, family).add_metric([status.name], value)
            for state in PointState:
                points.add_metric([status.name, state], status.points.get(state, 0))
            expired.add_metric([status.name], status.expired_values)
        yield from gauges.values()
        yield from (points, expired)
        yield GaugeMetricFamily(
            "collector_database_up", "1 if the database answers.", self.database_up
        )


def _readings(status: SourceStatus) -> dict[Gauge, float]:
    success, newest, slack = status.last_success, status.newest_value, status.expiry_slack_seconds
    return {
        _LAST_SUCCESS: success.timestamp() if success else 0,
        _NEWEST_VALUE: newest.timestamp() if newest else 0,
        _BACKLOG: status.backlog_calls,
        _SLACK: float("inf") if slack is None else slack,
        _LOAD: status.load_ratio,
        _PROBLEMS: len(status.problems),
        **status.gauges,
    }
