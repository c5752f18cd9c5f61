"""What the requester needs of a way of ordering. Everything after the order is shared."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator
from typing import NamedTuple

from collector.daemon.worker import Finding, Job
from collector.enedis.meters import Meter
from collector.model.calls import CallFailure
from collector.model.errors import CollectorError
from collector.model.status import Gauge
from collector.net.http import Reply, Request
from collector.store.database import Transaction


class NoToken(CollectorError):
    """No request can be made for now."""


class AlreadyPending(CallFailure):
    """Enedis already has this request, so a file is on its way."""


class SourceRefused(CallFailure):
    """No meter of this source can be served, so none is to blame."""


class WrongSetting(CallFailure):
    """The same request will be refused again, until the meter's settings change."""


class CredentialHealth(NamedTuple):
    problems: list[str]
    gauges: dict[Gauge, float]
    is_refused: bool
    """Whether a person must mend them."""
    is_blocking: bool
    """Whether no request can succeed for now."""


class OrderService(ABC):
    @abstractmethod
    def terms(self, meter: Meter) -> bytes:
        """The same for two requests that Enedis counts as identical."""

    @abstractmethod
    async def order(self, meter: Meter, *, wait: bool) -> Request:
        """The request for a meter. Raises NoToken, after waiting for one if told to."""

    @abstractmethod
    def read_answer(self, reply: Reply) -> str:
        """The id that Enedis gave the request. Raises a CallFailure."""

    @abstractmethod
    def health(self, tx: Transaction) -> CredentialHealth: ...

    @abstractmethod
    def check(self) -> AsyncIterator[Finding]:
        """Try the credentials without ordering anything."""

    def explain(self, refusal: CallFailure) -> CallFailure:
        """A call that got no reply, with whatever else this service makes likely."""
        return refusal

    def register(self, tx: Transaction) -> None:  # noqa: B027
        """Called at each start and reload."""

    def jobs(self) -> list[Job]:
        return []

    def note_granted(self, tx: Transaction) -> None:  # noqa: B027
        """Enedis accepted the credentials of a request."""

    def note_denied(self, tx: Transaction, request: Request) -> bool:
        """Enedis refused them. Says whether it is worth asking again at once."""
        return False
