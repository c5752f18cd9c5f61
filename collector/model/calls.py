"""A call to a provider, and the ways it can end."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum, StrEnum, auto

from collector.model.time import Window


class Purpose(StrEnum):
    LIVE = "live"
    BACKFILL = "backfill"
    RECHECK = "recheck"
    PROBE = "probe"
    REQUEST = "request"


class Outcome(StrEnum):
    OK = "ok"
    EMPTY = "empty"
    THROTTLED = "throttled"
    UNAUTHORIZED = "unauthorized"
    REFUSED = "refused"
    UNREADABLE = "unreadable"
    FAILED = "failed"


class Fault(Enum):
    """Why a call brought nothing, in the terms of what to do next."""

    THROTTLED = auto()
    TOKEN_EXPIRED = auto()
    BAD_CREDENTIALS = auto()
    NOT_SUBSCRIBED = auto()
    POINT_REFUSED = auto()
    """A point is unknown, or outside the mandate today."""
    PERIOD_REFUSED = auto()
    """A point is outside the mandate for some of the window."""
    TOO_MANY_POINTS = auto()
    TOO_MANY_VALUES = auto()
    TOO_LONG = auto()
    TOO_OLD = auto()
    NOT_RECENT = auto()
    """The provider wants windows that end in the last half hour."""
    MISSPELLED = auto()
    BAD_REQUEST = auto()
    UNREADABLE = auto()
    UNAVAILABLE = auto()

    @property
    def outcome(self) -> Outcome:
        return _OUTCOMES.get(self, Outcome.REFUSED)


_OUTCOMES = {
    Fault.THROTTLED: Outcome.THROTTLED,
    Fault.TOKEN_EXPIRED: Outcome.UNAUTHORIZED,
    Fault.BAD_CREDENTIALS: Outcome.UNAUTHORIZED,
    Fault.NOT_SUBSCRIBED: Outcome.UNAUTHORIZED,
    Fault.UNREADABLE: Outcome.UNREADABLE,
    Fault.UNAVAILABLE: Outcome.FAILED,
}


@dataclass(frozen=True)
class Call:
    purpose: Purpose
    window: Window
    points: tuple[str, ...]
    """Empty for the whole perimeter."""
    specimen: str | None = None
    """For a sandbox, the number of the canned reply to ask for."""
    reason: str | None = None
    """Why it is made, in words."""


@dataclass(eq=False)
class CallFailure(Exception):
    """A call that brought no values. Its text is one line, and holds no secret."""

    fault: Fault
    code: str
    """The provider's own code, or else ours, such as `HTTP_503` or `timeout`."""
    text: str
    call_id: str | None = None
    """What the provider's hotline asks for."""
    wait: timedelta | None = None
    points: tuple[str, ...] = ()
    """The points at fault, where the provider names them."""
    status: int | None = None
    """The reply's HTTP status, if there was a reply."""
    was_sent: bool = True
    """False if the request is known never to have left, as when no connection could be made."""

    def __str__(self) -> str:
        return f"{self.code}: {self.text}" + (f" (call id {self.call_id})" if self.call_id else "")


@dataclass(frozen=True)
class CallRecord:
    """A row of `metering.calls`."""

    source: str
    started_at: datetime
    duration: timedelta
    window: Window | None
    purpose: Purpose
    outcome: Outcome
    error_code: str | None = None
    provider_call_id: str | None = None
    request_id: str | None = None
    """The id that we gave the request."""
    error: str | None = None
    """Why it brought nothing, in words."""
    points: tuple[str, ...] = ()
    """Those asked for. Empty for a whole perimeter."""
    reason: str | None = None
    """Why it was made, in words."""
