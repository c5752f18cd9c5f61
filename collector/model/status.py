"""How a source is doing: what `collector status`, the metrics and the status page all show."""

from dataclasses import dataclass, field
from datetime import datetime


@dataclass
class SourceStatus:
    name: str
    kind: str
    last_success: datetime | None = None
    newest_value: datetime | None = None
    """The start of the newest step that has a value."""
    backlog_calls: int = 0
    caught_up_at: datetime | None = None
    """Now if there is no backlog, and None if the source cannot catch up."""
    expiry_slack_seconds: float | None = None
    """None if this source's data never expires."""
    next_expiry: datetime | None = None
    """When the oldest step that we still lack expires."""
    load_ratio: float = 0.0
    points: dict[str, int] = field(default_factory=dict)
    """The number of points in each state."""
    gap_minutes: dict[str, int] = field(default_factory=dict)
    """Minutes that the points lack within the provider's reach, summed, by cause."""
    expired_values: int = 0
    problems: list[str] = field(default_factory=list)
    """Each names its cause and its remedy."""
    gauges: dict[str, float] = field(default_factory=dict)
    """Further metrics, by their name without `collector_`."""
