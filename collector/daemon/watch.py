"""Keep an eye on the database, and let it know that this daemon runs."""

import math
import time
from datetime import UTC, datetime

import structlog

from collector.monitor.metrics import Metrics
from collector.store import daemons
from collector.store.database import Database, DatabaseError, DatabaseReadOnly, LoginRefused

log = structlog.get_logger()

_SILENCE_BEFORE_DOWN = 10.0
_SILENT = "The database has stopped answering. Check its server, its disk and the link to it."


class DatabaseWatch:
    def __init__(self, database: Database, metrics: Metrics) -> None:
        self._database, self._metrics = database, metrics
        self._started_at = datetime.now(UTC)
        self._answered_at, self._renew_at = math.inf, 0.0
        self._announced: tuple[list[str], str | None] | None = None
        self.login_is_refused = False

    def ping(self) -> None:
        try:
            self._database.require_writable()
            if evicted := self._database.evict_frozen():
                log.warning("ended the transaction of a frozen replica", count=evicted)
            self._announce()
        except DatabaseError as error:
            self.note(error)
            self._database.revive()
            raise
        if self._metrics.database_problem or not self._metrics.database_up:
            log.info("the database answers")
        self._answered_at, self.login_is_refused = time.monotonic(), False
        self._metrics.database_up = True
        self._metrics.database_problem = self._metrics.database_down_since = None

    def note(self, error: DatabaseError) -> None:
        self.login_is_refused = isinstance(error, LoginRefused)
        # It has answered, if only with an error, so this is not silence.
        self._answered_at = time.monotonic()
        self._mark_down(str(error), answers=isinstance(error, DatabaseReadOnly))

    def notice_silence(self) -> None:
        """A ping that hangs cannot say so itself."""
        if time.monotonic() - self._answered_at > _SILENCE_BEFORE_DOWN:
            self._mark_down(_SILENT, answers=False)

    def leave(self) -> None:
        if self._announced:
            with self._database.transaction() as tx:
                daemons.leave(tx)

    def _mark_down(self, problem: str, *, answers: bool) -> None:
        metrics = self._metrics
        metrics.database_problem, metrics.database_up = problem, answers
        metrics.database_down_since = metrics.database_down_since or datetime.now(UTC)

    def _announce(self) -> None:
        news = (self._metrics.sources, self._metrics.settings_problem)
        if news != self._announced or time.monotonic() >= self._renew_at:
            with self._database.transaction() as tx:
                daemons.renew(tx, self._started_at, *news)
            self._announced = news
            self._renew_at = time.monotonic() + daemons.RENEW_EVERY.total_seconds()
