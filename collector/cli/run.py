import asyncio
import gc
import signal
from contextlib import suppress

from collector.cli.common import ConfigOption, app, read_settings
from collector.cli.providers import PROVIDERS
from collector.daemon.signals import until_signalled
from collector.monitor import logs
from collector.store import opening


@app.command()
def run(config: ConfigOption = None) -> None:
    """Collect, until SIGTERM or Ctrl-C. SIGHUP reloads the settings and the secrets."""
    early_reloads = []
    signal.signal(signal.SIGHUP, lambda *_: early_reloads.append(True))
    with suppress(KeyboardInterrupt):
        from collector.daemon.service import Service

        settings = read_settings(config, required=True)
        logs.configure()
        # What the imports made lives for ever, and searching it for garbage slows a large reply.
        gc.freeze()
        with opening.connect(settings) as database:
            service = Service(settings, PROVIDERS, database)

            async def serve() -> None:
                asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, service.reload)
                if early_reloads:
                    service.reload()
                await until_signalled(service.run())

            asyncio.run(serve())
            # A reload must not end the process before it has stopped the private PostgreSQL.
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
