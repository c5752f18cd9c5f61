"""The real worker, the simulator over HTTP and PostgreSQL, on a clock that the test moves."""

import asyncio
from contextlib import closing
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from collector.cli.providers import PROVIDERS
from collector.config.settings import Settings
from collector.daemon.clock import Clock
from collector.daemon.context import Context
from collector.enedis.ordering import api
from collector.enedis.worker import EnedisWorker
from collector.simulator import EnedisRules, Simulator, serve
from collector.store.database import Database
from tests.support.enedis_source import sge_table, source_table
from tests.support.tls import certificate, demanding


class ManualClock(Clock):
    def __init__(self):
        self.time = datetime(2026, 1, 15, 10, 2, tzinfo=UTC)

    def now(self):
        return self.time

    def monotonic(self):
        return self.time.timestamp()

    async def sleep(self, seconds):
        self.time += timedelta(seconds=seconds)
        await asyncio.sleep(0)


class Rig:
    def __init__(self, clock, database, simulator, url):
        self.clock, self.database, self.simulator, self.url = clock, database, simulator, url
        self.inbox = simulator.enedis.inbox

    def start(self, table=None, **changes):
        """A new process, as after a restart. None takes a setting out."""
        table = (table or source_table(self.url, self.inbox)) | changes
        table = {key: value for key, value in table.items() if value is not None}
        self.settings = Settings.model_validate(
            {"sources": {"sites": table}}, context={"kinds": PROVIDERS.kinds}
        )
        self.context = Context(self.settings, self.database, clock=self.clock)
        self.worker = EnedisWorker("sites", self.context)
        self.worker.register()
        return self.worker

    def log_in(self, **changes):
        worker = self.start(**changes)
        page = httpx.get(api.login_url(self.settings.sources["sites"]), trust_env=False)
        asyncio.run(worker.login.begin(api.code_in(page.headers["location"])))
        return worker

    def wait(self, **duration):
        self.clock.time += timedelta(**duration)

    def ask(self):
        """Give the requests' job one slot, and say whether it called."""
        self.wait(seconds=3)
        return asyncio.run(self.worker.requester.ask_next())

    def poll(self):
        self.simulator.deliver()
        asyncio.run(self.worker.poll())

    def collect(self):
        """One request, and its file."""
        assert self.ask()
        self.wait(minutes=3)
        self.poll()

    def sql(self, statement, *arguments):
        """On the rig's clock."""
        with self.database.transaction() as tx:
            cursor = tx.execute(statement, arguments or None)
            return cursor.fetchall() if cursor.description else None

    def states(self, view):
        order = "requested_at" if view == "enedis_requests" else "received_at, file_name"
        return [
            state for (state,) in self.sql(f"SELECT state FROM metering.{view} ORDER BY {order}")
        ]

    def problems(self):
        return " | ".join(map(str, self.worker.status().problems))

    def gauge(self, name):
        return {g.name: value for g, value in self.worker.status().gauges.items()}[name]

    def check(self):
        async def gather():
            return {finding.subject: finding async for finding in self.worker.check()}

        return asyncio.run(gather())


@pytest.fixture
def rig(url, tmp_path):
    clock = ManualClock()
    (tmp_path / "inbox").mkdir()
    simulator = Simulator(clock.now, points=1, enedis=EnedisRules(inbox=tmp_path / "inbox"))
    with closing(Database(url, now=clock.now)) as database, serve(simulator) as server:
        yield Rig(clock, database, simulator, server.url)


@pytest.fixture
def start_sge(rig, tmp_path):
    """Starts a source that orders through SGE, whose server demands its certificate."""
    own, client = (certificate(tmp_path / name) for name in ("server.pem", "sge.pem"))
    with serve(rig.simulator, tls=demanding(own, client)) as server:
        table = sge_table(server.url, rig.inbox) | {"ca_file": str(own), "cert_file": str(client)}
        yield lambda **changes: rig.start(table, **changes)
