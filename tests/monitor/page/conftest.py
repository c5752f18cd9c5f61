from contextlib import ExitStack
from datetime import UTC, datetime

import httpx
import pytest

from collector.config.settings import Address, HttpSettings
from collector.export.download import values_of
from collector.model.state import DaemonState
from collector.model.status import SourceStatus
from collector.monitor import server
from collector.monitor.page import StatusPage


@pytest.fixture
def state():
    """Those of a daemon with one healthy source."""
    state, now = DaemonState(), datetime.now(UTC)
    state.database_up = True
    state.statuses = [SourceStatus("speed", "rte-soap", now, now, caught_up_at=now)]
    return state


@pytest.fixture
def serve(database, state):
    """A client of the page. Whatever `listen` tells the page, it is bound to loopback."""
    with ExitStack() as stack:

        def start(database=database, timeout=60, workers=list, **settings):
            page = StatusPage(
                HttpSettings(**settings), database, state, values_of, timeout, workers=workers
            )
            address = stack.enter_context(server.serve(Address("127.0.0.1", 0), {"/": page}))
            client = httpx.Client(base_url=f"http://{address}/", timeout=90)
            return stack.enter_context(client)

        yield start
