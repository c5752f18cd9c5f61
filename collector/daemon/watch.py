"""Keep an eye on the database, and let it know that this daemon runs."""

import math
import time
from datetime import UTC, datetime

import structlog

from collector.model.state import DaemonState
from collector.store import daemons
from collector.store.database import (
    Database,
    DatabaseError,
    DatabaseFull,
    DatabaseReadOnly,
    LoginRefused,
)

log = structlog.get_logger()

_SILENCE_BEFORE_DOWN = 10.0
_SILENT = "The database has stopped answering. Check its server, its disk and the link to it."


class DatabaseWatch:
    def __init__(self, database: Database, state: DaemonState) -> None:
        self._database, self._state = database, state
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
        if self._state.database_problem or not self._state.database_up:
            log.info("the database answers")
        self._answered_at, self.login_is_refused = time.monotonic(), False
        self._state.database_up = True
        self._state.database_problem = self._state.database_down_since = None

    def note(self, error: DatabaseError) -> None:
        self.login_is_refused = isinstance(error, LoginRefused)
        # It has answered, if only with an error, so this is not silence.
        self._answered_at = time.monotonic()
        self._mark_down(str(error), answers=isinstance(error, DatabaseReadOnly | DatabaseFull))

    def notice_silence(self) -> None:
        """A ping that hangs cannot say so itself."""
        if time.monotonic() - self._answered_at > _SILENCE_BEFORE_DOWN:
            self._mark_down(_SILENT, answers=False)

    def leave(self) -> None:
        if self._announced:
            with self._database.transaction() as tx:
                daemons.leave(tx)

    def _mark_down(self, problem: str, *, answers: bool) -> None:
        state = self._state
        state.database_problem, state.database_up = problem, answers
        state.database_down_since = state.database_down_since or datetime.now(UTC)

    def _announce(self) -> None:
        problems = [*self._state.job_problems, *filter(None, [self._state.settings_problem])]
        news = (list(self._state.sources), " ".join(problems) or None)
        if news != self._announced or time.monotonic() >= self._renew_at:
            with self._database.transaction() as tx:
                daemons.renew(tx, self._started_at, *news)
            self._announced = news
            self._renew_at = time.monotonic() + daemons.RENEW_EVERY.total_seconds()
