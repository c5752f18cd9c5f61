"""The least that a provider is: this one's only meter always draws the same power."""

from datetime import timedelta
from typing import ClassVar, Literal

from collector.config.source import SourceSettings
from collector.daemon.provider import Provider
from collector.daemon.threads import in_thread
from collector.daemon.worker import Finding, Job, Worker
from collector.model.batch import Batch
from collector.model.originals import Original
from collector.model.status import SourceStatus
from collector.model.time import to_minute
from collector.model.values import Product
from collector.store import archive
from collector.store.values import writer


class ToySettings(SourceSettings):
    kind: Literal["toy"]
    kilowatts: float


class ToyWorker(Worker):
    def __init__(self, name, context):
        self.name, self._context = name, context
        self._kilowatts = context.settings.sources[name].kilowatts

    def register(self):
        """It has nothing to record."""

    def jobs(self):
        return [
            Job("read", timedelta(minutes=1), lambda: in_thread(self._read), timedelta(hours=1))
        ]

    def status(self):
        with self._context.database.transaction() as tx:
            [(newest,)] = tx.execute("SELECT max(ts) FROM metering.latest WHERE point = 'LAMP'")
        return SourceStatus(self.name, "toy", newest_value=newest)

    async def check(self):
        yield Finding("ok", "power", f"{self._kilowatts} kW")

    def _read(self):
        now = self._context.clock.now()
        batch = Batch(now)
        batch.curve("LAMP", Product.ACTIVE_WITHDRAWN, 1).add(
            to_minute(now) - 1, self._kilowatts, "A04"
        )
        with self._context.database.transaction() as tx:
            writer.write(tx, archive.keep(tx, Original(self.name, b"on", now)), batch)


class Toy(Provider):
    kinds: ClassVar = {"toy": ToySettings}

    def workers(self, context):
        return [ToyWorker(name, context) for name in context.settings.sources_of(ToySettings)]
