"""What a source has found out about its provider. It outlasts restarts and edits."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from collector.model.spans import NOTHING, Spans
from collector.model.time import FOREVER, Minute, Window
from collector.rte.planning.ceiling import Ceiling

Instant: TypeAlias = float
"""Minutes since 1970, with their fraction. 0 stands for never."""

Direction = Literal["unchecked", "agreed", "reversed", "different", "inconclusive"]

FULL_PACE = 1000
"""A call every `call_interval`, in thousandths."""


class Frontier(NamedTuple):
    """How far one point is published."""

    newest: Minute
    """The end of the newest value that this source has seen."""
    delay: int
    """Minutes from the end of a step to its publication, as far as that was seen."""
    empty_from: Minute = FOREVER
    """The first later step that was found empty. FOREVER while replies come back full."""
    read_at: Instant = 0
    moved_at: Instant = 0
    ahead_by: int = 0
    """Minutes of newer values that are guessed to be out, as a reply was fuller than expected."""
    burst: int = 0
    """Minutes of values that such replies have brought in a row."""

    @property
    def likely_delay(self) -> int:
        """The delay to read by. A guess steers the next call, and is not kept."""
        guess = max(0, int(self.moved_at) - self.newest - self.ahead_by)
        return guess if self.ahead_by else self.delay

    @property
    def is_full(self) -> bool:
        """Whether its last window came back full, so that newer values may be out."""
        return self.empty_from == FOREVER

    @property
    def is_sought(self) -> bool:
        """Whether its last value lies somewhere in a stretch that has not been read."""
        return self.newest < self.empty_from < FOREVER

    @property
    def is_measured(self) -> bool:
        """Whether a reply confirmed its delay: it stopped short, or its last value was no older."""
        return self.empty_from <= self.newest or self.moved_at - self.newest <= self.delay + 10

    @property
    def is_stalled(self) -> bool:
        """Whether newer values should have been there: it is late, hourly or dead."""
        return self.empty_from <= self.newest < self.read_at - self.delay - 20


class Suspicion(NamedTuple):
    """Of a point that was in calls which failed."""

    strikes: int = 0
    room: int = FOREVER
    """The most points that its next call may hold."""
    is_empty: bool = False
    """Whether those calls came back with no data, and not with an error."""


CLEAR = Suspicion()


class Obstacle(NamedTuple):
    """Steps that make calls fail, for one point or for all. Only retries ask for them."""

    point: str | None
    window: Window
    error: str
    tried_at: Instant
    retries: int = 0
    is_empty: bool = False

    @property
    def is_whole_point(self) -> bool:
        return self.window.end == FOREVER


class Trouble(NamedTuple):
    """A run of calls that brought nothing."""

    failures: int
    since: Instant
    error: str
    is_outage: bool
    """Whether the fault lies with the provider or the credentials, and not with what was asked."""
    wait: float = 0
    """Minutes from the last call to the next."""
    is_token_refused: bool = False
    is_unauthorized: bool = False


@dataclass(frozen=True)
class Memory:
    # Kept here, what each live call changes rewrites no point's own row.
    frontiers: dict[str, Frontier] = field(default_factory=dict)
    moved_at: Instant = 0
    """When any point last had a new value."""

    live_suspects: dict[str, Suspicion] = field(default_factory=dict)
    past_suspects: dict[str, Suspicion] = field(default_factory=dict)
    struck_steps: tuple[Spans, Spans] = (NOTHING, NOTHING)
    """Those that were in one failed call, and in two."""
    obstacles: tuple[Obstacle, ...] = ()
    earlier_retries: dict[str, int] = field(default_factory=dict)
    """By point whose retry was answered with no value: its count, should it be set aside again."""

    points: Ceiling = field(default_factory=Ceiling)
    span: Ceiling = field(default_factory=Ceiling)
    volume: Ceiling = field(default_factory=Ceiling)
    pace: Ceiling = field(default_factory=Ceiling)
    answered_share: float = 1.0
    """Of the recent calls, outages and retries aside."""
    live_share: float = 0
    """Of the last few answers, re-reads included. It is capped, so that it can soon fall."""

    called_at: Instant = 0
    trouble: Trouble | None = None
    last_error: str | None = None
    last_refusal: str | None = None
    """What the provider said when it last refused a point."""
    mandate_failed_at: dict[str, Instant] = field(default_factory=dict)
    """By refused point: when a retry last failed, and so showed nothing of its mandate."""
    live_at: Instant = 0
    hole_read_at: Instant = 0
    found_late_at: Instant = 0
    """When a meter was last asked whether it had caught up, and had not."""

    omitted: frozenset[str] = frozenset()
    """The points that replies for the whole perimeter leave out, and so must be named."""
    whole_failures: int = 0
    """Calls for the whole perimeter that have failed in a row."""
    whole_called_at: Instant = 0
    surveys: int = 0

    other_spelling: bool = False
    clock_skew: float = 0.0
    """Seconds by which the provider's clock is ahead of ours."""
    margin: tuple[int, Instant] = (0, 0)
    """Minutes short of the provider's reach at which to stop, and when it showed that."""
    old_window_refused_at: Instant = 0

    direction: Direction = "unchecked"
    """Whether a repairing source agrees with the one that it repairs."""
    compared_at: Instant = 0

    settings: dict[str, str] = field(default_factory=dict)
    """A digest of each setting that some of this depends on."""
