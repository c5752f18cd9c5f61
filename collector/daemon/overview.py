"""How everything is doing, from the database alone: what `status` and `report` show."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from sqlalchemy import select

from collector.config.settings import Settings
from collector.daemon.context import Context
from collector.daemon.provider import Providers
from collector.daemon.worker import Worker
from collector.model.state import Anomalies
from collector.model.status import SourceStatus
from collector.net.http import Reply, Request
from collector.schema.sources import sources as source_rows
from collector.store import anomalies, daemons, gaps
from collector.store.backup import history
from collector.store.compaction import keep_for
from collector.store.daemons import Daemon
from collector.store.database import Database, DatabaseError


@dataclass(frozen=True)
class Overview:
    sources: list[SourceStatus]
    gaps: dict[str, dict[str, int]]
    """Point-minutes by source and cause, also for sources that have left the settings."""
    daemons: list[Daemon]
    last_backup: datetime | None
    problems: list[str]
    """Those that are of no one source."""
    anomalies: dict[str, Anomalies] = field(default_factory=dict)
    """They are about values, and not about the daemon, so they are no problem."""
    unconfirmed: str | None = None
    """What a new or shorter `keep_for` would delete."""

    def is_collected(self, source: SourceStatus) -> bool:
        return any(source.name in daemon.sources for daemon in self.daemons)

    @property
    def is_well(self) -> bool:
        return not self.problems and not any(source.problems for source in self.sources)

    def as_json(self) -> dict[str, Any]:
        """Its times are still datetimes."""
        return {
            "sources": [
                {key: value for key, value in vars(source).items() if key != "gauges"}
                | {
                    "problems": [problem.text for problem in source.problems],
                    "gap_minutes": self.gaps[source.name],
                    "running": self.is_collected(source),
                }
                for source in self.sources
            ],
            "daemons": [daemon._asdict() for daemon in self.daemons],
            "last_backup": self.last_backup,
            "problems": self.problems,
            "anomalies": {kind: found._asdict() for kind, found in self.anomalies.items()},
            "unconfirmed_keep_for": self.unconfirmed,
        }


class _NoTransport:
    """A real one would load the client certificate, whose key is a secret."""

    async def send(self, request: Request) -> Reply:
        raise AssertionError("a status comes from the database alone")


def workers(settings: Settings, providers: Providers, database: Database) -> list[Worker]:
    """For a command that only looks, and so needs no provider's secret."""
    return providers.workers(Context(settings, database, transport=lambda _: _NoTransport()))


def read(settings: Settings, providers: Providers, database: Database) -> Overview:
    found = {worker.name: worker.status() for worker in workers(settings, providers, database)}
    with database.transaction() as tx:
        running, last_backup = daemons.running(tx), history.last(tx)
        names = [name for (name,) in tx.core.execute(select(source_rows.c.name))]
        lacking = {name: gaps.summarise(tx, name).minutes for name in set(names) - set(found)}
        odd = anomalies.of_last_day(tx)
        unconfirmed = keep_for.waiting(tx, settings.storage.keep_for)
    lacking |= {name: status.gap_minutes for name, status in found.items()}
    problems = [f"The daemon on {d.host}: {d.problem}" for d in running if d.problem]
    idle = [name for name in settings.sources if not any(name in d.sources for d in running)]
    try:
        with database.transaction() as tx:
            daemons.try_writing(tx)
    except DatabaseError as error:
        # A daemon may be waiting for it, and has no way to say so.
        problems.append(str(error))
    else:
        if not running:
            problems.append("No daemon is running: start `collector run`, or read its log.")
        elif idle:
            problems.append(f"No daemon collects {', '.join(idle)}: reload the settings.")
    sources = [
        replace(found[name], caught_up_at=None) if name in idle else found[name]
        for name in settings.sources
    ]
    return Overview(sources, lacking, running, last_backup, problems, odd, unconfirmed)
