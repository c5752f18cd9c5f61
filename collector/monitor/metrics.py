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
from collector.model.state import ANOMALY_KINDS, DaemonState
from collector.model.status import Gauge, PointState, SourceStatus
from collector.model.version import VERSION

_LAST_SUCCESS = Gauge("last_success_timestamp_seconds", "When a call last succeeded. 0 if never.")
_NEWEST_VALUE = Gauge(
    "newest_value_timestamp_seconds", "The start of the newest step that has a value. 0 if none."
)
_USUAL_LAG = Gauge("usual_lag_seconds", "The most that the newest value ages while all is well.")
_DELAY = Gauge("publication_delay_seconds", "How late the provider publishes, as measured.")
_DOWN_SINCE = Gauge(
    "down_since_timestamp_seconds", "When values stopped arriving. 0 while they do."
)
_LOST = Gauge("lost_values", "Values that expired, and that no repair or import has filled.")
_BACKLOG = Gauge("backlog_calls", "Calls needed to catch up.")
_SLACK = Gauge("expiry_slack_seconds", "Time to spare before unread data expires.")
_LOAD = Gauge("load_ratio", "The share of the quota that staying level takes.")
_PROBLEMS = Gauge("problems", "Problems that `collector status` lists.")
_DATABASE_UP = Gauge("database_up", "1 if the database answers and takes writes.")
_READ_ONLY = Gauge("database_read_only", "1 if the database answers, but as a standby.")
_SETTINGS_VALID = Gauge("settings_valid", "0 after a reload that was refused.")
_JOB_SUCCESS = Gauge(
    "job_last_success_timestamp_seconds", "When a job last ended well. 0 if never."
)
_JOB_FAILING = Gauge("job_failing", "1 if a job has failed twice in a row, or is overdue.")
_LAST_BACKUP = Gauge(
    "last_backup_timestamp_seconds", "The last `collector backup` that succeeded. 0 if none."
)


class Metrics(Collector):
    """Counts the calls and values, and shows the daemon's state."""

    def __init__(self, state: DaemonState | None = None) -> None:
        self.state = state or DaemonState()
        self._sources: Sequence[str] = ()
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
        self._overruns = Counter(
            "collector_slot_overruns",
            "Calls that were too slow to leave, and took a new slot.",
            ["source"],
            registry=self._registry,
        )
        ProcessCollector(registry=self._registry)
        self._registry.register(self)
        self.follow(self.state.sources)

    def follow(self, sources: Sequence[str]) -> None:
        """Count for these sources, and no longer for any other."""
        for source in set(self._sources) - set(sources):
            self._duration.remove(source)
            self._overruns.remove(source)
            for result in vars(Tally()):
                self._values.remove(source, result)
            for outcome in Outcome:
                self._calls.remove(source, outcome)
        self._sources = sources
        # A counter that first appears at 1 shows no increase.
        for source in sources:
            self._duration.labels(source)
            self._overruns.labels(source)
            self.count_values(source, Tally())
            for outcome in Outcome:
                self._calls.labels(source, outcome)

    def count_call(self, call: CallRecord) -> None:
        self._calls.labels(call.source, call.outcome).inc()
        self._duration.labels(call.source).observe(call.duration.total_seconds())

    def count_overrun(self, source: str) -> None:
        self._overruns.labels(source).inc()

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
            "collector_expired_values",
            "Values that expired before they were read.",
            labels=["source"],
        )
        for status in self.state.statuses:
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
        yield from self._of_daemon()

    def _of_daemon(self) -> Iterator[Metric]:
        is_read_only = self.state.database_up and self.state.database_problem is not None
        for gauge, value in {
            _DATABASE_UP: self.state.database_up and not is_read_only,
            _READ_ONLY: is_read_only,
            _SETTINGS_VALID: self.state.settings_valid,
            _LAST_BACKUP: _timestamp(self.state.last_backup),
        }.items():
            yield GaugeMetricFamily(f"collector_{gauge.name}", gauge.meaning, value)
        build = GaugeMetricFamily("collector_build_info", "Always 1.", labels=["version"])
        build.add_metric([VERSION], 1)
        yield build
        yield from self._of_jobs()
        anomalies = GaugeMetricFamily(
            "collector_anomalies", "Runs that anomalies() finds in the last day.", labels=["kind"]
        )
        for kind in ANOMALY_KINDS:
            found = self.state.anomalies.get(kind)
            anomalies.add_metric([kind], found.runs if found else 0)
        yield anomalies

    def _of_jobs(self) -> Iterator[Metric]:
        # Prometheus gives every target a label `job` of its own.
        succeeded, unwell = (
            GaugeMetricFamily(f"collector_{gauge.name}", gauge.meaning, labels=["name"])
            for gauge in (_JOB_SUCCESS, _JOB_FAILING)
        )
        for name, job in self.state.jobs.items():
            succeeded.add_metric([name], _timestamp(job.last_success))
            unwell.add_metric([name], job.is_unwell)
        yield from (succeeded, unwell)


def _readings(status: SourceStatus) -> dict[Gauge, float]:
    slack = status.expiry_slack_seconds
    measured = {_USUAL_LAG: status.usual_lag_seconds, _DELAY: status.publication_delay_seconds}
    return {
        **{gauge: seconds for gauge, seconds in measured.items() if seconds is not None},
        _DOWN_SINCE: _timestamp(status.down_since),
        _LOST: status.lost_values,
        _LAST_SUCCESS: _timestamp(status.last_success),
        _NEWEST_VALUE: _timestamp(status.newest_value),
        _BACKLOG: status.backlog_calls,
        _SLACK: float("inf") if slack is None else slack,
        _LOAD: status.load_ratio,
        _PROBLEMS: len(status.problems),
        **status.gauges,
    }


def _timestamp(moment: datetime | None) -> float:
    return moment.timestamp() if moment else 0
