"""RTE, as the rest of collector sees it."""

from typing import TYPE_CHECKING, ClassVar

from collector.daemon.provider import Provider
from collector.rte.settings import RestSettings, SoapSettings

if TYPE_CHECKING:
    from collector.daemon.context import Context
    from collector.daemon.worker import Worker
    from collector.files.readers import Readers


class Rte(Provider):
    kinds: ClassVar = {"rte-soap": SoapSettings, "rte-rest": RestSettings}

    def workers(self, context: "Context") -> list["Worker"]:
        """SOAP sources come first, as a REST source is checked against them."""
        from collector.rte.worker import RteWorker

        sources_of = context.settings.sources_of
        soap = [RteWorker(name, context) for name in sources_of(SoapSettings)]
        return [*soap, *(RteWorker(name, context, soap) for name in sources_of(RestSettings))]

    def readers(self) -> "Readers":
        from collector.rte.readers import RteReaders

        return RteReaders()
