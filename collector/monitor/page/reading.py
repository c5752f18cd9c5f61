"""Read the database for a page, without waiting long for it and without crowding the daemon out."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from collector.model.errors import CollectorError
from collector.store.database import DatabaseError

T = TypeVar("T")

_CONNECTIONS = 2


class Unavailable(CollectorError):
    pass


class Reader:
    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._turns = threading.BoundedSemaphore(_CONNECTIONS)

    def read(self, query: Callable[[], T]) -> T:
        """Raises Unavailable. A query that is given up on keeps its turn until it has ended."""
        deadline = time.monotonic() + self._timeout
        result: Future[T] = Future()
        try:
            if not self._turns.acquire(timeout=self._timeout):
                raise TimeoutError
            # An executor's threads would hold up the daemon's exit.
            threading.Thread(target=self._run, args=[query, result], daemon=True).start()
            return result.result(deadline - time.monotonic())
        except TimeoutError:
            raise Unavailable("The database is slow to answer: try again in a moment.") from None
        except DatabaseError as error:
            raise Unavailable(str(error)) from None

    def _run(self, query: Callable[[], T], result: Future[T]) -> None:
        try:
            result.set_result(query())
        except Exception as error:
            result.set_exception(error)
        finally:
            self._turns.release()
