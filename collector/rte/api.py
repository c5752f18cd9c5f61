"""What the cycle needs of one of RTE's APIs. All else is the same for both."""

from datetime import datetime
from typing import Any, NamedTuple, Protocol

from collector.model.batch import Batch
from collector.model.calls import Call
from collector.net.http import Reply, Request


class Reference(NamedTuple):
    """What the provider's hotline needs of a call that was answered."""

    call_id: str | None
    code: str | None = None
    """That of a fault which only means "no data"."""


class Api(Protocol):
    def request(self, call: Call, token: str, other_spelling: bool, now: datetime) -> Request: ...

    def read(self, reply: Reply, batch: Batch) -> Reference:
        """Fill the batch. Raises a CallFailure, or Unreadable."""

    @property
    def hints(self) -> dict[str, Any]:
        """What a replay of its replies needs to know."""
