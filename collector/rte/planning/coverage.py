"""What a source has read, and what it still lacks."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, reduce
from operator import and_
from typing import NamedTuple

from collector.model.spans import NOTHING, Spans
from collector.model.status import PointState
from collector.model.time import FOREVER, HOUR, Minute
from collector.model.values import Product
from collector.rte.planning.memory import Instant, Memory

_SILENT_AFTER = 2 * HOUR


class Reread(NamedTuple):
    """When half an hour's doubtful steps are next asked for."""

    due_at: Instant
    asked_at: Instant = 0
    times: int = 0
    resume: Minute = 0
    """Where a round that one call could not finish goes on."""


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
    """Asked for when they should have been published, and answered."""
    backfill_range: Spans = NOTHING
    """All that `collector backfill` ever wanted."""
    backfill_pending: Spans = NOTHING
    """The part of that which has yet to be read."""
    disputed: Spans = NOTHING
    """Refused windows: each holds at least one step outside the mandate."""
    refused: Spans = NOTHING
    """Outside the mandate. It runs to FOREVER while the point is refused outright."""
    tried_at: datetime | None = None
    """When it was last found refused."""
    rereads: dict[Minute, Reread] = field(default_factory=dict)
    """By half-hour."""
    reviewed: Minute = 0
    """Up to where settled steps were read a second time."""
    last_reviewed: Minute = 0
    """And a third time, just before they expire."""

    # The rest comes from the watermarks, which every source and import moves.
    settled: dict[Product, Spans] = field(default_factory=dict)
    """For each product that the point was ever seen to have."""
    covered: Spans = NOTHING
    """Steps that need no raw value: they are validated, overridden or erased."""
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
        scope = Spans.of(self.since, self.until) | self.backfill_range
        return scope - self.refused - self.covered - self.complete

    @cached_property
    def unread(self) -> Spans:
        """What has yet to be asked for, or is wanted again. It runs to FOREVER while followed."""
        return (self.lacking - self.asked) | (self.backfill_pending - self.refused)

    @cached_property
    def doubtful(self) -> Spans:
        return self.lacking & self.asked

    @cached_property
    def silence(self) -> Spans:
        """The steps since its last value that should have had one."""
        return self.doubtful.within(self.valued_until, FOREVER)

    @cached_property
    def barred(self) -> Spans:
        """Steps for which the provider would refuse a whole call."""
        return self.refused | self.disputed

    @property
    def is_refused(self) -> bool:
        return self.refused.edges[-1:] == (FOREVER,)

    @property
    def has_left(self) -> bool:
        return self.until != FOREVER

    def labelled(self) -> "Point":
        """With its state brought up to date."""
        is_silent = self.asked and self.asked.end > self.valued_until
        is_silent = is_silent and self.silence.minutes >= _SILENT_AFTER
        state = PointState.SILENT if is_silent else PointState.ACTIVE
        if self.has_left or self.is_refused:
            state = PointState.LEFT if self.has_left else PointState.REFUSED
        return self if state is self.state else replace(self, state=state)


class Heard(NamedTuple):
    """What a reply holds of one point."""

    held_until: Minute
    """The end of its last step, missing values included."""
    valued_until: Minute
    settled: dict[Product, Spans]


@dataclass(frozen=True)
class Coverage:
    points: dict[str, Point] = field(default_factory=dict)
    memory: Memory = field(default_factory=Memory)
    last_success: datetime | None = None
    counted_until: Minute = 0
    """Up to where expired values were counted."""
    expired_values: int = 0
    repaired: "Coverage | None" = None
    """The coverage of the source that this one repairs."""
