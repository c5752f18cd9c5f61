"""The real cycle, wired to the simulator on a virtual clock."""

import sys
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from random import Random
from unittest.mock import patch

from collector.cli.providers import PROVIDERS
from collector.config.settings import Settings
from collector.daemon.context import Context
from collector.daemon.jobs import JobLog
from collector.model.state import DaemonState
from collector.rte.planning.needs import Reason
from collector.rte.planning.planner import next_call
from collector.rte.worker import RteWorker
from collector.simulator import CLIENT_ID, CLIENT_SECRET, Simulator
from collector.store.database import DatabaseFull
from tests.system.simulation.link import Killed, Links, Network
from tests.system.simulation.records import Postgres
from tests.system.simulation.timeline import MachineClock, Timeline, sleep
from tests.system.simulation.twin import Twin

START = datetime(2026, 3, 3, 9, 17, 23, tzinfo=UTC)
_LOGIN = {"client_id": CLIENT_ID, "client_secret": CLIENT_SECRET}


def soap(**settings):
    usual = {"kind": "rte-soap", "url": "http://127.0.0.1/soap", "sender_eic": "17X100000000001V"}
    return _LOGIN | usual | settings


def rest(**settings):
    usual = {"kind": "rte-rest", "url": "http://127.0.0.1/rest", "in_means": "injected"}
    return _LOGIN | usual | settings


class Injected(Exception):
    """A fault in collector's own code."""


class Rig:
    def __init__(self, url=None, *, seed=0, start=START, **world):
        """With no URL the store is the twin. `world` is for the simulator."""
        self.timeline = Timeline(start)
        self.clock, self.database_clock = MachineClock(self.timeline), MachineClock(self.timeline)
        self.simulator = Simulator(self.timeline.now, seed, log_size=None, **world)
        self.world = self.simulator.world
        self.store = Postgres(url, self.database_clock) if url else _Twin(self.database_clock)
        self.fired = Counter()
        self.upsets = []
        """When the daemon was stopped or killed, or a clock was set."""
        self.purposes = {}
        """By the simulator's id of a call: what the product made it for."""
        self.workers, self.metrics = {}, _NoMetrics()
        self._random = Random(f"network {seed}")
        self.metrics.count_call = self._note_purpose
        self.links, self.network = Links(), Network(self, seed, self._random)
        self._tasks = []
        self.own_fault = None
        """What planning raises, or storing if it is the database's error."""
        self.daemon = DaemonState()
        self._jobs = JobLog(self.daemon)

    def configure(self, *, replicas=1, group=None, **sources):
        """A small `group` makes a few points take as many calls as a large fleet does."""
        self.settings = Settings.model_validate(
            {"sources": sources}, context={"kinds": PROVIDERS.kinds}
        )
        self._replicas, self._group = replicas, group

    def start(self):
        for name in list(self.settings.sources) * self._replicas:
            self._tasks.append(self.timeline.spawn(self._serve(name), self._random.random()))

    def stop(self):
        self.upsets.append(self.timeline.now())
        while self._tasks:
            self._tasks.pop().close()

    def run(self, **duration):
        with _without_threads_or_logs(self):
            self.timeline.run(timedelta(**duration))

    def problems(self):
        return [problem for worker in self.workers.values() for problem in worker.status().problems]

    def close(self):
        self.timeline.close()
        self.store.close()

    async def _serve(self, name):
        while True:
            cycle = self._boot(name)
            try:
                while True:
                    await sleep(await self._turn(name, cycle))
            except Killed:
                self.upsets.append(self.timeline.now())
                self.fired["kill in mid-call"] += 1
                await sleep(self._random.uniform(0.5, 20))

    async def _turn(self, name, cycle):
        """As the scheduler runs it. Returns the seconds until the next."""

        def plan(situation):
            if isinstance(self.own_fault, Injected):
                raise self.own_fault.with_traceback(None)
            return next_call(situation)

        try:
            has_called = await cycle.turn(plan)
        except (Injected, DatabaseFull) as error:
            self._jobs.failed(name, error)
            return cycle.policy.interval.total_seconds()
        self._jobs.succeeded(name, was_idle=not has_called)
        return 0 if has_called else self._pause(cycle)

    def _pause(self, cycle):
        """Skip the ticks that would find no free slot, and most of those that find no work."""
        wait = max(cycle.gate._closed_until, cycle.gate._rested_at) - self.clock.monotonic()
        interval = cycle.policy.interval.total_seconds()
        if wait > 1e-3 or cycle._rest_until <= self.clock.monotonic():
            return max(wait, cycle.gate.tick.total_seconds() if wait <= 1e-3 else 0)
        return 2 * interval if cycle.policy.repairs else min(interval, 45)

    def _boot(self, name):
        database, transport = self.store.database, self.network.transport
        context = Context(self.settings, database, self.metrics, self.clock, transport)
        worker = self.workers[name] = RteWorker(name, context)
        cycle = worker.cycle
        if self._group:
            limits = replace(cycle.policy.limits, points=self._group)
            cycle.policy = replace(cycle.policy, limits=limits)
        self.store.attach(cycle, worker.settings)
        worker.register()
        commit = cycle.ledger.commit

        def commit_unless_full(entry):
            if isinstance(self.own_fault, DatabaseFull):
                raise self.own_fault.with_traceback(None)
            return commit(entry)

        cycle.ledger.commit = commit_unless_full
        return cycle

    def _note_purpose(self, record):
        api = self.settings.sources[record.source].kind.removeprefix("rte-")
        self.purposes.setdefault(self.network.last_call_id.get(api), Reason(record.reason).name)


class _Twin(Twin):
    def __init__(self, clock):
        super().__init__(clock)
        self._newest = {}

    def write(self, batch):
        super().write(batch)
        for curve in batch:
            if curve.valued:
                point, _, step, _ = curve.series
                self._newest[point] = max(self._newest.get(point, 0), curve.valued.end - step)

    def newest(self):
        return self._newest


class _NoMetrics:
    def __getattr__(self, name):
        return lambda *arguments, **options: None


class _NoLog:
    def bind(self, **details):
        return self

    def info(self, event, **details):
        pass

    debug = warning = error = info

    def exception(self, event, **details):
        raise AssertionError(event)


@contextmanager
def _without_threads_or_logs(rig):
    def in_thread(*arguments, **options):
        return rig.links.in_thread(*arguments, **options)

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith(("collector.rte.", "collector.daemon.gate")):
                for attribute, stand_in in ("in_thread", in_thread), ("log", _NoLog()):
                    if hasattr(module, attribute):
                        stack.enter_context(patch.object(module, attribute, stand_in))
        yield
