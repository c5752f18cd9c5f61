"""The real cycle and a real PostgreSQL, on a virtual clock and with the simulator in process."""

import asyncio
import logging
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from collector.cli.providers import PROVIDERS
from collector.config.settings import Settings
from collector.daemon.clock import Clock
from collector.daemon.context import Context
from collector.model.calls import Call, Purpose
from collector.model.time import Window, to_minute
from collector.monitor import logs
from collector.net.http import Reply, Request
from collector.rte.worker import RteWorker
from collector.simulator import CLIENT_ID, CLIENT_SECRET, Simulator
from collector.store.database import Database

START = datetime(2026, 3, 20, tzinfo=UTC)


@dataclass
class VirtualClock(Clock):
    moment: datetime = START

    def now(self) -> datetime:
        return self.moment

    def monotonic(self) -> float:
        return (self.moment - START).total_seconds()

    async def sleep(self, seconds: float) -> None:
        self.moment += timedelta(seconds=seconds)


@dataclass
class Wire:
    """Hands requests to the simulator, and notes the last reply and when it was ready."""

    simulator: Simulator
    body: bytes = field(default=b"", repr=False)
    ready_at: float = 0.0

    async def send(self, request: Request) -> Reply:
        response = self.simulator.handle(request.method, request.url, request.headers, request.body)
        self.body, self.ready_at = response.body, time.perf_counter()
        return Reply(response.status, response.body)


class Rig:
    def __init__(
        self,
        url: str,
        points: int,
        *,
        whole: bool = False,
        view: bool = False,
        history: str | None = None,
        **world: Any,
    ) -> None:
        logs.configure(level=logging.WARNING)
        self.clock = VirtualClock()
        # The simulator shares the process that is measured, so it keeps no log.
        world |= {"points": points, "active_only_share": 0, "log_size": 0}
        self.simulator = Simulator(self.clock.now, **world)
        self.wire = Wire(self.simulator)
        self.points = tuple(sorted(self.simulator.world.points))
        source = {
            "client_id": CLIENT_ID,
            "client_secret": CLIENT_SECRET,
            "points": () if whole else self.points,
        }
        if history:
            source["history"] = history
        if view:
            source |= {"kind": "rte-rest", "url": "http://127.0.0.1/rest", "in_means": "injected"}
        else:
            source |= {
                "kind": "rte-soap",
                "url": "http://127.0.0.1/soap",
                "sender_eic": "17X100000000001V",
            }
        self.settings = Settings.model_validate(
            {"sources": {"speed": source}}, context={"kinds": PROVIDERS.kinds}
        )
        self.database = Database(url, now=self.clock.now)
        self.context = Context(
            self.settings, self.database, clock=self.clock, transport=lambda _: self.wire
        )
        self.worker = RteWorker("speed", self.context)
        self.worker.register()

    def window(self, number: int, minutes: int = 30) -> Window:
        """Successive windows, from a day before the start."""
        first = to_minute(START - timedelta(days=1)) + number * minutes
        return Window(first, first + minutes)

    def store(self, window: Window, points: tuple[str, ...]) -> float:
        """Make one call. Returns the seconds from the reply's bytes to its commit."""

        async def call() -> float:
            self.clock.moment += timedelta(seconds=62)
            made = await self.worker.cycle.turn(lambda _: Call(Purpose.BACKFILL, window, points))
            assert made
            return time.perf_counter() - self.wire.ready_at

        seconds = asyncio.run(call())
        with self.database.transaction() as tx:
            last = tx.execute(
                "SELECT outcome FROM collector.calls ORDER BY started_at DESC LIMIT 1"
            )
            assert last.fetchall() == [("ok",)]
        return seconds

    def refresh(self) -> None:
        self.context.metrics.state.statuses = [self.worker.status()]
        self.context.metrics.render()

    def close(self) -> None:
        self.database.close()
