"""How a source is doing: what `collector status`, the metrics and the status page all show."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple


class PointState(StrEnum):
    ACTIVE = "active"
    SILENT = "silent"
    REFUSED = "refused"
    LEFT = "left"


class GapCause(StrEnum):
    """Those of `metering.gaps`, from the worst."""

    EXPIRED = "expired"
    MISSING = "missing"
    INCOMPLETE = "incomplete"
    REFUSED = "refused"
    UNREAD = "unread"


class GapSummary(NamedTuple):
    minutes: dict[str, int]
    """By cause, summed over the points."""
    next_expiry: datetime | None
    lost_values: int
    """Promised values that have expired, and that nothing has filled since."""


class Gauge(NamedTuple):
    """A metric with a value for each source that it applies to."""

    name: str
    """Without `collector_`."""
    meaning: str


CREDENTIALS_REFUSED = Gauge(
    "credentials_refused", "1 while the provider refuses the credentials or the subscription."
)
REPAIR_BLOCKED = Gauge(
    "repair_blocked", "1 while a repairing source disagrees with the one that it repairs."
)
STANDBY = Gauge("standby", "1 for a repairing source, which may rightly make no call for days.")


@dataclass(frozen=True)
class Problem:
    text: str
    """Whole sentences that name the cause and the remedy."""
    points: tuple[str, ...] = ()
    """The points that it is about, if it is not about the whole source."""

    def __str__(self) -> str:
        return self.text


@dataclass
class SourceStatus:
    name: str
    kind: str
    last_success: datetime | None = None
    newest_value: datetime | None = None
    """The start of the newest step that has a value."""
    usual_lag_seconds: float | None = None
    """The most that `newest_value` ages while all is well. None if it has no usual age."""
    publication_delay_seconds: float | None = None
    """How late the provider publishes, if that has been measured."""
    down_since: datetime | None = None
    """When values stopped arriving, while the source as a whole brings none."""
    backlog_calls: int = 0
    caught_up_at: datetime | None = None
    """Now if there is no backlog, and None if the source is down or cannot catch up."""
    expiry_slack_seconds: float | None = None
    """None if this source's data never expires."""
    next_expiry: datetime | None = None
    """When the oldest step that we still lack expires."""
    loss_starts_at: datetime | None = None
    """When values begin to expire unread, if nothing more is collected."""
    repairs: str | None = None
    """The source whose expired values this one fetches."""
    load_ratio: float = 0.0
    points: dict[str, int] = field(default_factory=dict)
    """The number of points in each state."""
    gap_minutes: dict[str, int] = field(default_factory=dict)
    """Minutes that the points lack, summed, by `GapCause`."""
    expired_values: int = 0
    """All that ever expired before they were read."""
    lost_values: int = 0
    """Those of them that no repair or import has filled since."""
    problems: list[Problem] = field(default_factory=list)
    gauges: dict[Gauge, float] = field(default_factory=dict)
    """The provider's own metrics."""


def repairer_of(status: SourceStatus, statuses: Sequence[SourceStatus]) -> SourceStatus | None:
    return next((other for other in statuses if other.repairs == status.name), None)


def awaited_repairer(status: SourceStatus, statuses: Sequence[SourceStatus]) -> str | None:
    """The source that has yet to ask for what has expired, so that it is not lost for good."""
    repairer = repairer_of(status, statuses)
    return repairer.name if repairer and repairer.backlog_calls else None
