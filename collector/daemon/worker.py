"""What the daemon and the commands need of a source, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from collector.model.status import SourceStatus
from collector.model.time import Minute


@dataclass(frozen=True)
class Job:
    """Work that the scheduler repeats. One run ends before the next begins."""

    name: str
    every: timedelta
    run: Callable[[], Awaitable[object]]
    """The scheduler logs what it raises, a DatabaseError included, and runs it again."""
    longest: timedelta
    """A run that takes longer is stuck, and fails /healthz."""
    quota: str | None = None
    """Jobs that name the same quota take turns, and return whether they made a call."""
    delay: timedelta = timedelta(0)
    """Before its first run."""


@dataclass(frozen=True)
class Finding:
    """One line of `collector check`. Unless all is well, its text ends with the remedy."""

    level: Literal["ok", "warning", "failed"]
    subject: str
    text: str


class Worker(ABC):
    name: str

    @abstractmethod
    def register(self) -> None:
        """Record the source's settings in the database, before its jobs first run."""

    @abstractmethod
    def jobs(self) -> list[Job]: ...

    @abstractmethod
    def status(self) -> SourceStatus:
        """From the database alone, so that any process can tell, even before `register`."""

    @abstractmethod
    def check(self) -> AsyncIterator[Finding]:
        """Try the provider, within the quota."""

    def next_attempts(self, point: str, steps: Sequence[Minute]) -> list[datetime | None]:
        """When each of a point's steps should next be asked for. None if it never will be."""
        return [None] * len(steps)

    def details(self, point: str) -> dict[str, str]:
        """What else this source knows of a point, for its page: plain words, by label."""
        return {}
