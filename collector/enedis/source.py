"""What the parts of one Enedis source share."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property, partial
from typing import Concatenate, ParamSpec, TypeVar

import structlog

from collector.daemon.context import Context
from collector.daemon.gate import Gate
from collector.daemon.threads import in_thread
from collector.enedis.settings import EnedisSettings
from collector.model.time import HOUR, in_minutes
from collector.net.http import Transport
from collector.store.database import Transaction

P = ParamSpec("P")
T = TypeVar("T")


class Source:
    def __init__(self, name: str, context: Context) -> None:
        settings = context.settings.sources[name]
        assert isinstance(settings, EnedisSettings)
        self.name, self.context, self.settings = name, context, settings
        self.points = [meter.prm for meter in settings.meters]
        self.delay = in_minutes(settings.request_every + settings.overdue_after)
        """Minutes after which a step is a gap: the next request has had time to be answered."""
        self.silence = max(2 * HOUR, self.delay)
        """Minutes with no value after which a meter is silent."""
        self.log = structlog.get_logger(source=name)

    @cached_property
    def transport(self) -> Transport:
        return self.context.transport(self.settings)

    @cached_property
    def gate(self) -> Gate:
        context = self.context
        count_overrun = partial(context.metrics.count_overrun, self.name)
        return Gate(self.settings, context.database, self.transport, context.clock, count_overrun)

    def transaction(self, values: int = 0) -> AbstractContextManager[Transaction]:
        """It may hold up a replica for `call_timeout`, or longer to store very many `values`."""
        timeout = max(self.settings.call_timeout.total_seconds(), 1.0, values / 10_000)
        return self.context.database.transaction(timeout)

    async def query(
        self,
        work: Callable[Concatenate[Transaction, P], T],
        *arguments: P.args,
        **options: P.kwargs,
    ) -> T:
        """Do something in one transaction, off the event loop."""

        def run() -> T:
            with self.transaction() as tx:
                return work(tx, *arguments, **options)

        return await in_thread(run)
