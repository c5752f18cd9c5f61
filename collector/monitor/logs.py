"""Logs go to standard error: JSON, or plain lines on a terminal."""

import logging
import os
import sys
from typing import TextIO

import structlog
from structlog.typing import EventDict, Processor

_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}


def configure(stream: TextIO | None = None, level: int = logging.INFO) -> None:
    stream = stream or sys.stderr
    common: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        # The richer tracebacks print local variables, secrets included.
        structlog.processors.format_exc_info,
    ]
    render: Processor = structlog.processors.JSONRenderer()
    if stream.isatty():
        render = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    elif is_journal(stream):
        render = _render_for_journal
    structlog.configure(
        processors=[*common, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(stream),
    )
    # The libraries speak only of errors: httpx would log each URL, and APScheduler each tick.
    handler = logging.StreamHandler(stream)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=common,
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, render],
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.ERROR, force=True)


def set_level(name: str) -> None:
    level = logging.getLevelNamesMapping()[name.upper()]
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(level))


def is_journal(stream: TextIO) -> bool:
    """The variable alone does not tell, as a child whose output is redirected inherits it."""
    if journal := os.environ.get("JOURNAL_STREAM"):
        try:
            found = os.fstat(stream.fileno())
        except OSError:
            return False
        return journal == f"{found.st_dev}:{found.st_ino}"
    return False


def with_priority(level: str, text: str) -> str:
    """journald takes a prefix such as <4> off each line, and files the line under it."""
    return "\n".join(f"<{_PRIORITIES.get(level, 6)}>{line}" for line in text.splitlines())


def _render_for_journal(logger: object, method: str, event: EventDict) -> str:
    line = structlog.processors.JSONRenderer()(logger, method, event)
    return with_priority(event["level"], str(line))
