"""What a source has read, what it still lacks, and what it has learned about its provider."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property, reduce
from operator import and_
from typing import Literal, NamedTuple

from collector.model.spans import NOTHING, Spans
from collector.model.status import PointState
from collector.model.time import FOREVER, Minute, Window
from collector.model.values import Product


class Doubt(NamedTuple):
    """The re-reading of one slot's doubtful steps."""

    asked_at: datetime
    rechecks: int


@dataclass(frozen=True)
class Point:
    """One point, as one source follows it.

    Only facts are held. What is unread or doubtful is derived from them, so it cannot drift.
    """

    code: str
    since: Minute
    """Where its history begins."""
    first_seen: Minute
    """What comes before is read as best we can. What comes after is promised."""
    until: Minute = FOREVER
    """Where it left."""
    state: PointState = PointState.ACTIVE
    asked: Spans = NOTHING
    """Asked for when mature, and answered."""
    requested: Spans = NOTHING
    """All that `collector backfill` ever wanted."""
    wanted: Spans = NOTHING
    """The part of that which has yet to be read."""
    disputed: Spans = NOTHING
    """Refused windows: each holds at least one step outside the mandate."""
    refused: Spans = NOTHING
    """Outside the mandate. It runs to FOREVER while the point is refused outright."""
    doubts: dict[Minute, Doubt] = field(default_factory=dict)
    """By slot, for those with doubtful steps that are still worth a call."""
    reviewed: Minute = 0
    """Up to where settled steps were read a second time."""
    live_at: datetime | None = None
    """When its newest steps were last read, or last found refused."""

    # The rest comes from the watermarks, which every source and import moves.
    settled: dict[Product, Spans] = field(default_factory=dict)
    """For each product that the point was ever seen to have."""
    heard_until: Minute = 0
    """The end of the newest step in any reply, missing values included."""
    valued_until: Minute = 0
    """The end of the newest step that has a value."""

    @cached_property
    def complete(self) -> Spans:
        """The steps that are settled for every product."""
        return reduce(and_, self.settled.values()) if self.settled else NOTHING

    @cached_property
    def lacking(self) -> Spans:
        scope = Spans.of(self.since, self.until) | self.requested
        return scope - self.refused - self.complete

    @cached_property
    def unasked(self) -> Spans:
        """It runs to FOREVER while the point is followed."""
        return self.lacking - self.asked

    @cached_property
    def unread(self) -> Spans:
        """What has yet to be asked for, or is wanted again."""
        return self.unasked | (self.wanted - self.refused)

    @cached_property
    def frontier(self) -> Minute:
        """From where nothing at all has been read."""
        return self.unasked.edges[-2] if FOREVER - 1 in self.unasked else FOREVER

    @cached_property
    def holes(self) -> Spans:
        """What was passed over on the way to the frontier."""
        return self.unasked.within(0, self.frontier)

    @cached_property
    def doubtful(self) -> Spans:
        return self.lacking & self.asked

    @cached_property
    def barred(self) -> Spans:
        """Steps that would get a whole call refused."""
        return self.refused | self.disputed

    @cached_property
    def is_refused(self) -> bool:
        return self.refused.edges[-1:] == (FOREVER,)

    @cached_property
    def has_left(self) -> bool:
        return self.until != FOREVER


@dataclass(frozen=True)
class Learned:
    """Limits that the provider showed us. They are forgotten daily, and so tried again."""

    at: datetime | None = None
    points: int | None = None
    span: int | None = None
    volume: int | None = None
    margin: int = 0
    """Minutes short of the provider's reach at which to stop asking."""
    margin_at: datetime | None = None
    perimeter_refused: bool = False
    other_spelling: bool = False
    shallow_at: datetime | None = None
    """When a window was refused for its age. For an hour, only recent ones are asked for."""
    streak: int = 0
    """Answers since the sizes last changed."""
    patience: int = 8
    """The streak that earns a try at twice the size."""


@dataclass(frozen=True)
class Suspects:
    """Points among which one may be outside the mandate. They are asked for apart."""

    points: tuple[str, ...]
    live: bool
    """Whether it was a live call that they failed."""


@dataclass(frozen=True)
class Setback:
    """A window that keeps failing, and is left for later so that it holds up no other."""

    window: Window
    failures: int
    """Those between which other calls were answered: the rest may be an outage."""
    at: datetime
    wait: timedelta


Direction = Literal["unchecked", "agreed", "reversed", "different", "inconclusive"]


@dataclass(frozen=True)
class Memory:
    """What a source remembers between calls. A change in its settings clears it."""

    learned: Learned = Learned()
    failures: int = 0
    """In a row."""
    failed_at: datetime | None = None
    back_off: timedelta = timedelta(0)
    problem: str | None = None
    """Why the last call failed."""
    token_refused: bool = False
    unauthorized: bool = False
    last_refusal: str | None = None
    """What the provider said when it last refused a point."""
    clock_skew: float = 0.0
    """Seconds by which the provider's clock is ahead of ours."""
    suspects: tuple[Suspects, ...] = ()
    setbacks: tuple[Setback, ...] = ()
    surveyed_at: datetime | None = None
    """When the whole perimeter's newest steps were last asked for."""
    direction: Direction = "unchecked"
    """Whether a repairing source agrees with the one that it repairs."""
    compared_at: datetime | None = None


@dataclass(frozen=True)
class Coverage:
    points: dict[str, Point] = field(default_factory=dict)
    memory: Memory = Memory()
    last_success: datetime | None = None
    counted_until: Minute = 0
    """Up to where expired values were counted."""
    expired_values: int = 0
    repaired: "Coverage | None" = None
    """The coverage of the source that this one repairs."""
