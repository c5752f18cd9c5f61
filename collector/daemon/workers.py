"""A worker for each source in the settings."""

from collector.config.rte import RteSettings, SoapSettings
from collector.daemon.context import Context
from collector.daemon.rte.worker import RteWorker
from collector.daemon.worker import Worker


def build(context: Context) -> list[Worker]:
    """SOAP sources come first, as a REST source is checked against them. This does no I/O."""
    sources = context.settings.sources
    soap = [RteWorker(name, context) for name, s in sources.items() if isinstance(s, SoapSettings)]
    workers: list[Worker] = [*soap]
    for name, source in sources.items():
        if isinstance(source, SoapSettings):
            continue
        if isinstance(source, RteSettings):
            workers.append(RteWorker(name, context, soap))
        else:
            from collector.daemon.enedis.worker import EnedisWorker

            workers.append(EnedisWorker(name, context))
    return workers
