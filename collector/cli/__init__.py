"""Parse arguments, call one function, print."""

import importlib
import pkgutil
import signal
import sys

from collector.cli.common import app, complain
from collector.model.errors import CollectorError, UsageError


def main() -> None:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    # Leave as Ctrl-C does, so that the private PostgreSQL is stopped on the way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="collector")
    except CollectorError as error:
        complain(str(error))
        sys.exit(2 if isinstance(error, UsageError) else 1)
