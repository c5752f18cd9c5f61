import asyncio
import threading
from contextlib import ExitStack, contextmanager, suppress

import pytest

from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.daemon.service import Service
from collector.store import opening
from tests.support.commands import eventually, get
from tests.support.providers import provider


class Running:
    """The real service, on a thread of this process."""

    def __init__(self, service):
        self.service, self.metrics, self.port = service, service.metrics, None
        self.loop = asyncio.new_event_loop()
        self.task = self.loop.create_task(service.run(lambda a: setattr(self, "port", a.port)))

    def serve(self):
        with suppress(asyncio.CancelledError):
            self.loop.run_until_complete(self.task)
        others = asyncio.all_tasks(self.loop)
        for task in others:
            task.cancel()
        self.loop.run_until_complete(asyncio.wait(others) if others else asyncio.sleep(0))

    def reload(self):
        self.loop.call_soon_threadsafe(self.service.reload)

    def get(self, path):
        return get(self.port, path)

    def shows(self, sample):
        return eventually(lambda: sample in self.metrics.render().decode())


@contextmanager
def _running(config):
    settings = loading.load(config, PROVIDERS.kinds)
    with opening.connect(settings) as database:
        running = Running(Service(settings, PROVIDERS, database))
        thread = threading.Thread(target=running.serve)
        thread.start()
        try:
            eventually(lambda: running.port or not thread.is_alive())
            yield running
        finally:
            running.loop.call_soon_threadsafe(running.task.cancel)
            thread.join()


@pytest.fixture
def start(url):
    """Start a service on a settings file. It stops before its database is dropped."""
    with ExitStack() as stack:
        yield lambda config: stack.enter_context(_running(config))


@pytest.fixture
def simulator():
    with provider() as simulator:
        yield simulator
