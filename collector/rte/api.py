"""What the cycle needs of one of RTE's APIs. All else is the same for both."""

from datetime import datetime
from typing import Any, Protocol

from collector.model.batch import Batch
from collector.model.calls import Call
from collector.net.http import Reply, Request


class Api(Protocol):
    def request(self, call: Call, token: str, other_spelling: bool, now: datetime) -> Request: ...

    def read(self, reply: Reply, batch: Batch) -> None:
        """Fill the batch. Raises a Refusal, or Unreadable."""

    @property
    def hints(self) -> dict[str, Any]:
        """What a replay of its replies needs to know."""
