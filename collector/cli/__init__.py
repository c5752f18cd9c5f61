"""Parse arguments, call one function, print."""

import logging
import signal
import sys
from importlib import import_module
from io import TextIOWrapper

from collector.cli.common import app, complain
from collector.cli.help import describe
from collector.model.errors import CollectorError, UsageError
from collector.monitor import logs

# Each adds its commands to `app`, and imports what is heavy only once it runs.
_MODULES = (
    "backfill backup check compact demo edits enedis explain export files init migrate pg replay "
    "report run simulate status"
)


def main() -> None:
    for module in _MODULES.split():
        import_module(f"{__name__}.{module}")
    describe(app)
    # A name with an accent must not end a command on a terminal that cannot show it.
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Left to itself, structlog prints on standard output, and local variables with tracebacks.
    logs.configure(level=logging.ERROR)
    # Leave as Ctrl-C does, so that the private PostgreSQL is stopped on the way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        app(prog_name="collector")
    except CollectorError as error:
        complain(str(error))
        sys.exit(2 if isinstance(error, UsageError) else 1)
