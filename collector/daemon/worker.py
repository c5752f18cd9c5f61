"""What the daemon, `status` and `check` need of a source, whatever its kind."""

from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, Protocol

from collector.model.status import SourceStatus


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


class Worker(Protocol):
    name: str

    def register(self) -> None:
        """Record the source's settings in the database, before its jobs first run."""

    def jobs(self) -> list[Job]: ...

    def status(self) -> SourceStatus:
        """From the database alone, so that any process can tell, even before `register`."""

    def check(self) -> AsyncIterator[Finding]:
        """Try the provider, within the quota."""
