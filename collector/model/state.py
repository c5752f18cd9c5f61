"""All that a daemon knows of itself. The page, the metrics, the probes and systemd show this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from collector.model.status import SourceStatus

ANOMALY_KINDS = ("over_max_power", "frozen", "index_mismatch", "stage_mismatch", "stale_override")


class Anomalies(NamedTuple):
    """The last day's runs of one kind."""

    runs: int
    points: Sequence[str]


class JobState(NamedTuple):
    last_success: datetime | None = None
    failures: int = 0
    """In a row."""
    failed_at: datetime | None = None
    error: str | None = None
    """The last one, with its remedy."""
    is_overdue: bool = False

    @property
    def is_unwell(self) -> bool:
        return self.is_overdue or self.failures > 1


@dataclass
class DaemonState:
    """Other threads read it, so each field is replaced and never changed in place."""

    sources: Sequence[str] = ()
    statuses: Sequence[SourceStatus] = ()
    jobs: Mapping[str, JobState] = field(default_factory=dict)
    database_up: bool = False
    """Whether it answers, even if it takes no writes."""
    database_problem: str | None = None
    """Why nothing can be stored, with the remedy."""
    database_down_since: datetime | None = None
    settings_valid: bool = True
    settings_problem: str | None = None
    """Why the daemon does not run on what its settings file says."""
    former_sources: Mapping[str, int] = field(default_factory=dict)
    """Those that no daemon collects any more, and how many points each still has."""
    anomalies: Mapping[str, Anomalies] = field(default_factory=dict)
    last_backup: datetime | None = None

    @property
    def is_starting(self) -> bool:
        return not (self.database_up or self.database_problem)

    @property
    def job_problems(self) -> list[str]:
        """Jobs that fail for one reason are named together."""
        by_cause: dict[str, list[str]] = {}
        for name, job in self.jobs.items():
            if job.is_unwell:
                cause = f"keeps failing. {job.error}" if job.failures > 1 else _OVERDUE
                by_cause.setdefault(cause, []).append(name)
        return [f"The job {', '.join(names)} {cause}" for cause, names in by_cause.items()]

    @property
    def problems(self) -> list[str]:
        """Those of the daemon itself, as opposed to those of a source, worst first."""
        own = [self.database_problem] if self.database_problem else self.job_problems
        return [*own, *filter(None, [self.settings_problem])]


_OVERDUE = "is overdue. Look for a stalled disk or link, then restart the daemon."
