from contextlib import ExitStack
from datetime import UTC, datetime

import httpx
import pytest

from collector.config.settings import Address, HttpSettings
from collector.export.download import values_of
from collector.model.status import SourceStatus
from collector.monitor import server
from collector.monitor.metrics import Metrics
from collector.monitor.page import StatusPage


@pytest.fixture
def metrics():
    """Those of a daemon with one healthy source."""
    metrics, now = Metrics(), datetime.now(UTC)
    metrics.database_up = True
    metrics.statuses = [SourceStatus("speed", "rte-soap", now, now, caught_up_at=now)]
    return metrics


@pytest.fixture
def serve(database, metrics):
    """A client of the page. Whatever `listen` tells the page, it is bound to loopback."""
    with ExitStack() as stack:

        def start(database=database, patience=60, workers=list, **settings):
            page = StatusPage(
                HttpSettings(**settings), database, metrics, values_of, patience, workers=workers
            )
            address = stack.enter_context(server.serve(Address("127.0.0.1", 0), {"/": page}))
            client = httpx.Client(base_url=f"http://{address}/", timeout=90)
            return stack.enter_context(client)

        yield start
