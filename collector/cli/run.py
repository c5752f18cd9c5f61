import asyncio
import gc
import os
import signal
import threading
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from collector.cli.common import ConfigOption, app, read_settings
from collector.cli.providers import PROVIDERS
from collector.monitor import logs
from collector.store import opening

_STOP_WITHIN = 4.5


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


async def until_signalled(work: Coroutine[Any, Any, None]) -> None:
    task = asyncio.ensure_future(work)

    def stop() -> None:
        task.cancel()
        # Nothing that is cut short can lose data, so a stuck DNS look-up need not be waited for.
        deadline = threading.Timer(_STOP_WITHIN, os._exit, [0])
        deadline.daemon = True
        deadline.start()

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop)
    with suppress(asyncio.CancelledError):
        await task
