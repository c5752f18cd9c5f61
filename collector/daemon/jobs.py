"""Every job of the daemon records how it ended, and the daemon's health follows from that."""

import threading
from collections.abc import Collection
from datetime import UTC, datetime, timedelta

from collector.model.errors import CollectorError, one_line
from collector.model.state import DaemonState, JobState

_IDLE_SUCCESS_AFTER = timedelta(minutes=10)


class JobLog:
    def __init__(self, state: DaemonState) -> None:
        self._state, self._lock = state, threading.Lock()

    def succeeded(self, name: str, *, was_idle: bool = False) -> None:
        """A run that made no call does not clear a recent failure: it only waited for a slot."""
        now, job = datetime.now(UTC), self._state.jobs.get(name, JobState())
        failed_lately = job.failures and job.failed_at and now - job.failed_at < _IDLE_SUCCESS_AFTER
        if not (was_idle and failed_lately):
            self._set(name, job._replace(last_success=now, failures=0, is_overdue=False))

    def failed(self, name: str, error: Exception) -> None:
        text = str(error)
        if not isinstance(error, CollectorError):
            # Its own words might quote a secret or a value.
            text = (
                f"It raised {type(error).__name__}, which is a fault in collector. The log has the "
                "details: please send them to us with a `collector report`."
            )
        job = self._state.jobs.get(name, JobState())
        self._set(
            name,
            JobState(job.last_success, job.failures + 1, datetime.now(UTC), one_line(text, 1000)),
        )

    def mark_overdue(self, names: Collection[str]) -> None:
        for name in {*names, *self._state.jobs}:
            if (job := self._state.jobs.get(name, JobState())).is_overdue != (name in names):
                self._set(name, job._replace(is_overdue=name in names))

    def forget(self, name: str) -> None:
        with self._lock:
            self._state.jobs = {other: j for other, j in self._state.jobs.items() if other != name}

    def _set(self, name: str, job: JobState) -> None:
        with self._lock:
            self._state.jobs = {**self._state.jobs, name: job}
