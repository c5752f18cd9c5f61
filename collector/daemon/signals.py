"""Stop on SIGTERM or Ctrl-C, within five seconds."""

import asyncio
import os
import signal
import threading
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

_STOP_WITHIN = 4.5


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
