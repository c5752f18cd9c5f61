"""What a source has found out about its provider. A change in its settings clears all of it."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum, auto
from typing import Literal, NamedTuple

from collector.model.calls import Call
from collector.model.time import FOREVER, Minute, Window

NO_DATA = 'the answer is "no data"'
"""The error of a call that is answered, but without values that are known to be there."""

ROUND = 6
"""In an outage, the failed calls from one search for its cause to the next."""


@dataclass(frozen=True)
class Frontier:
    """How late the provider publishes, in minutes after a step's end. None until it is seen."""

    usual_delay: int | None = None
    delay: float | None = None
    """That of the slowest meter, stragglers aside."""
    seen_at: datetime | None = None
    seen_until: Minute = 0
    moved_at: datetime | None = None
    """When live reading last brought new values."""
    is_lost: bool = False
    """Whether live reading has stopped bringing new values."""
    empty_from: Minute | None = None
    """During a search, the oldest step that it has found unpublished."""
    searched_at: datetime | None = None
    searches: int = 0


class Size(NamedTuple):
    """How far below the guide's limits a call has to stay."""

    points: int | None = None
    span: int | None = None
    volume: int | None = None
    """Points times minutes."""
    names_points: bool = False
    """Whether a call for the whole perimeter is too much."""


FULL_SIZE = Size()


@dataclass(frozen=True)
class Learned:
    """Limits that the provider showed us. They are forgotten daily, and so tried again."""

    at: datetime | None = None
    size: Size = FULL_SIZE
    safe_size: Size | None = None
    """While a larger size is on trial, the one to go back to."""
    size_error: str | None = None
    """What larger calls got, if the provider did not say that their size was why."""
    streak: int = 0
    """Answers since the size last changed."""
    patience: int = 4
    """The streak that earns a try at twice the size."""
    margin: int = 0
    """Minutes short of the provider's reach at which to stop asking."""
    margin_at: datetime | None = None
    other_spelling: bool = False
    shallow_at: datetime | None = None
    """When a window was refused for its age. For an hour, only recent ones are asked for."""


class Stage(StrEnum):
    """What a search for the cause of a failure does next."""

    WATCH = auto()
    """Wait for the failure to repeat."""
    WITNESS = auto()
    """Ask for the same window, of one good point."""
    CONTROL = auto()
    """Make the smallest call that should succeed."""
    CONFIRM = auto()
    """Make the failed call again."""
    SPLIT = auto()
    """Ask for each half of the failed call."""
    CHECK = auto()
    """Make only the control call, to tell whether a suspect's retry failed through an outage."""


@dataclass(frozen=True)
class Search:
    failed: Call
    """The smallest call that is known to fail."""
    symptom: Literal["failure", "no data", "point refused"]
    error: str
    at: datetime
    stage: Stage = Stage.WATCH
    witness: str | None = None
    """A point that has just passed the control."""
    parts: tuple[Call, ...] = ()
    """Those still to ask for."""
    passed: int | None = 0
    """How many halves of `failed` were answered. None once its size is known to be no cause."""


@dataclass(frozen=True)
class Obstacle:
    """A point, a window, or one point's window, that makes calls fail."""

    point: str | None
    window: Window
    error: str
    at: datetime
    failed_window: Window
    """That of the call which showed it."""
    failures: int = 1
    is_empty: bool = False
    """Whether it makes calls come back with no data, and not with an error."""

    @property
    def is_set_aside(self) -> bool:
        """Whether ordinary calls avoid it. If not, its point is still asked for alone."""
        return self.failures > 0

    @property
    def is_suspect(self) -> bool:
        """Whether it has failed just once, which may have been by chance."""
        return self.failures == 1

    @property
    def is_confirmed(self) -> bool:
        return self.failures > 1

    @property
    def is_whole_point(self) -> bool:
        return self.window.end == FOREVER


Direction = Literal["unchecked", "agreed", "reversed", "different", "inconclusive"]


@dataclass(frozen=True)
class Memory:
    frontier: Frontier = Frontier()
    learned: Learned = Learned()
    search: Search | None = None
    no_data_checked_at: datetime | None = None
    """When a search last found that "no data" was the truth."""
    obstacles: tuple[Obstacle, ...] = ()
    live_reads: tuple[tuple[datetime, tuple[str, ...]], ...] = ()
    """Points by when they were last read live. Kept here, this rewrites no point's own row."""
    surveyed_at: datetime | None = None
    """When the whole perimeter's newest steps were last asked for."""
    past_surveyed_at: datetime | None = None
    survey_error: str | None = None
    """Why the last survey failed."""
    called_at: datetime | None = None
    answered_shape: tuple[int, int] | None = None
    """The points and minutes of the last call that brought values."""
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
    direction: Direction = "unchecked"
    """Whether a repairing source agrees with the one that it repairs."""
    compared_at: datetime | None = None
