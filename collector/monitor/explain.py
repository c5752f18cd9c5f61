"""Why one step of one point is there, or is not: the answer of `collector explain` and the page."""

from collections.abc import Sequence
from datetime import datetime
from typing import Protocol

from collector.model.status import SourceStatus
from collector.model.time import Minute


class Source(Protocol):
    """What is asked of a source's worker: collector.daemon.worker.Worker describes each method."""

    name: str

    def status(self) -> SourceStatus: ...

    def next_attempts(self, point: str, steps: Sequence[Minute]) -> list[datetime | None]: ...

    def details(self, point: str) -> dict[str, str]: ...
