"""The real cycle, wired to the simulator on a virtual clock."""

from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from random import Random
from unittest.mock import patch

from collector.config.settings import Settings
from collector.daemon.context import Context
from collector.model.calls import Fault, Refusal
from collector.net.http import Reply
from collector.rte.worker import RteWorker
from collector.simulator import CLIENT_ID, CLIENT_SECRET, Simulator
from tests.system.simulation.records import Postgres
from tests.system.simulation.timeline import MachineClock, Timeline, inline, sleep
from tests.system.simulation.twin import Twin

START = datetime(2026, 3, 3, 9, 17, 23, tzinfo=UTC)
_LOGIN = {"client_id": CLIENT_ID, "client_secret": CLIENT_SECRET}


def soap(**settings):
    usual = {"kind": "rte-soap", "url": "http://127.0.0.1/soap", "sender_eic": "17X100000000001V"}
    return _LOGIN | usual | settings


def rest(**settings):
    usual = {"kind": "rte-rest", "url": "http://127.0.0.1/rest", "in_means": "injected"}
    return _LOGIN | usual | settings


class Killed(BaseException):
    """The process died between a reply and its commit."""


class Rig:
    def __init__(self, url=None, *, seed=0, start=START, **world):
        """With no URL the store is the twin. `world` is for the simulator."""
        self.timeline = Timeline(start)
        self.clock, self.database_clock = MachineClock(self.timeline), MachineClock(self.timeline)
        self.simulator = Simulator(self.timeline.now, seed, log_size=None, **world)
        self.world = self.simulator.world
        self.store = Postgres(url, self.database_clock) if url else Twin(self.database_clock)
        self.fired = Counter()
        self.dies_in_next_call = False
        self.workers, self.metrics = {}, _NoMetrics()
        self._random = Random(f"network {seed}")
        self._tasks = []

    def configure(self, *, replicas=1, group=None, **sources):
        """A small `group` makes a few points take as many calls as a large fleet does."""
        self.settings = Settings.model_validate({"sources": sources})
        self._replicas, self._group = replicas, group

    def start(self):
        for name in list(self.settings.sources) * self._replicas:
            self._tasks.append(self.timeline.spawn(self._serve(name), self._random.random()))

    def stop(self):
        while self._tasks:
            self._tasks.pop().close()

    def run(self, **duration):
        with _without_threads_or_logs():
            self.timeline.run(timedelta(**duration))

    def close(self):
        self.timeline.close()
        self.store.close()

    async def _serve(self, name):
        while True:
            cycle = self._boot(name)
            try:
                while True:
                    await sleep(0 if await cycle.turn() else self._pause(cycle))
            except Killed:
                self.fired["kill in mid-call"] += 1
                await sleep(self._random.uniform(0.5, 20))

    def _pause(self, cycle):
        """Skip the ticks that would find no free slot, and most of those that find no work."""
        wait = max(cycle.gate._closed_until, cycle.gate._rested_at) - self.clock.monotonic()
        interval = cycle.policy.interval.total_seconds()
        return wait if wait > 1e-3 else 2 * interval if cycle.policy.repairs else min(interval, 45)

    def _boot(self, name):
        context = Context(self.settings, self.store.database, self.metrics, self.clock, self._wire)
        worker = self.workers[name] = RteWorker(name, context)
        cycle = worker.cycle
        if self._group:
            limits = replace(cycle.policy.limits, points=self._group)
            cycle.policy = replace(cycle.policy, limits=limits)
        self.store.attach(cycle, worker.settings)
        worker.register()
        return cycle

    def _wire(self, settings):
        return _Wire(self, settings.call_timeout.total_seconds(), settings.call_interval)


class _Wire:
    """The network."""

    def __init__(self, rig, timeout, interval):
        self._rig, self._timeout = rig, timeout
        self._scale = min(1.0, interval.total_seconds() / 10)

    async def send(self, request):
        rig = self._rig
        outward, back = (self._scale * rig._random.uniform(0.01, most) for most in (0.3, 3))
        await sleep(outward)
        response = rig.simulator.handle(request.method, request.url, request.headers, request.body)
        if rig.dies_in_next_call:
            rig.dies_in_next_call = False
            raise Killed
        back += response.delay + response.drip
        await sleep(min(back, self._timeout))
        if back > self._timeout:
            raise Refusal(Fault.UNAVAILABLE, "timeout", "no complete reply within call_timeout")
        if response.dropped:
            raise Refusal(Fault.UNAVAILABLE, "connection", "the connection was closed")
        headers = {name.lower(): value for name, value in response.headers.items()}
        return Reply(response.status, response.body, headers, outward, outward + back)


class _NoMetrics:
    def count_call(self, record):
        pass

    def count_values(self, source, tally):
        pass


class _NoLog:
    def bind(self, **details):
        return self

    def info(self, event, **details):
        pass

    warning = info

    def exception(self, event, **details):
        raise AssertionError(event)


@contextmanager
def _without_threads_or_logs():
    with ExitStack() as stack:
        stack.enter_context(patch("collector.daemon.gate.in_thread", inline))
        stack.enter_context(patch("collector.rte.cycle.in_thread", inline))
        stack.enter_context(patch("collector.rte.cycle.log", _NoLog()))
        yield
