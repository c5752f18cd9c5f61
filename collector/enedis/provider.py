"""Enedis, as the rest of collector sees it."""

from typing import TYPE_CHECKING, ClassVar

from collector.daemon.provider import Provider
from collector.enedis.settings import KINDS, EnedisSettings

if TYPE_CHECKING:
    from collector.daemon.context import Context
    from collector.daemon.worker import Worker
    from collector.files.readers import Readers


class Enedis(Provider):
    kinds: ClassVar = KINDS

    def workers(self, context: "Context") -> list["Worker"]:
        from collector.enedis.worker import EnedisWorker

        return [EnedisWorker(name, context) for name in context.settings.sources_of(EnedisSettings)]

    def readers(self) -> "Readers":
        from collector.enedis.readers import EnedisReaders

        return EnedisReaders()
