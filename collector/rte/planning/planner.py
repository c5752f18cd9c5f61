"""The whole policy: what each slot of the quota buys. docs/collection.md gives the reasons."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from collector.model.calls import Call
from collector.model.time import HOUR
from collector.rte.planning import (
    backlog,
    live,
    mandates,
    perimeter,
    repair,
    rereads,
    retries,
    reviews,
    strikes,
)
from collector.rte.planning.needs import LIVE_REASONS, Need
from collector.rte.planning.packing import pack
from collector.rte.planning.situation import Situation

Kind: TypeAlias = Callable[[Situation], Iterable[Need]]
"""It gives its needs in order, the most urgent first."""


def live_due(s: Situation) -> Iterable[Need]:
    """Once live reading has had its share of the calls, only a point that lags far is urgent."""
    catching_up = not s.has_passed(s.memory.hole_read_at, s.live_period())
    is_pressed = s.calls_are_scarce and not s.has_passed(s.memory.hole_read_at, 2 * HOUR)
    needs = live.whole_windows if is_pressed else live.needs
    if s.memory.live_share > s.live_share(catching_up=catching_up):
        return needs(s, min(1.5 * s.block, 3 * s.live_period()), backing_off=1 / 2)
    return needs(s, s.live_period(catching_up=catching_up), backing_off=1 / 4)


def live_suspects(s: Situation) -> Iterable[Need]:
    """The search for a bad point does not wait for live reading's next turn."""
    sought = {code for code, found in s.memory.live_suspects.items() if found.strikes > 1}
    needs = live.needs(s, s.live_period(), backing_off=1 / 4) if sought else ()
    return (need for need in needs if need.points[0] in sought)


def live_sooner(s: Situation) -> Iterable[Need]:
    return live.needs(s, min(6, s.live_period()), backing_off=1 / 8)


def live_again(s: Situation) -> Iterable[Need]:
    return live.needs(s, min(50 * s.interval, 0.9), backing_off=1 / 8)


def live_even_if_stalled(s: Situation) -> Iterable[Need]:
    return live.needs(s, min(300 * s.interval, 0.9), backing_off=0)


def _live_for_any_room(s: Situation) -> Iterable[Need]:
    return live.needs(s, 0, backing_off=0)


KINDS: Sequence[Kind] = (
    strikes.control,
    mandates.retries,
    mandates.disputes,
    backlog.expiring,
    rereads.last_chances,
    perimeter.survey,
    retries.due,
    live.caught_up,
    live_due,
    retries.first_tries,
    live_suspects,
    live.silent,
    backlog.holes,
    retries.narrowing,
    rereads.early,
    backlog.wanted,
    backlog.history,
    reviews.overdue,
    rereads.later,
    mandates.edges,
    mandates.second_opinions,
    reviews.first,
    live.silent_past,
    rereads.of_silences,
    live_sooner,
    reviews.last,
    live_again,
    live_even_if_stalled,
)
"""In order of priority."""

# What may take the room that is left in a call.
_LIVE_FILLERS: Sequence[Kind] = (_live_for_any_room, live.silent_soon)
_PAST_FILLERS: Sequence[Kind] = (backlog.history, rereads.early, reviews.first)

_ON_STANDBY: Sequence[Kind] = (
    strikes.control,
    mandates.disputes,
    mandates.retries,
    rereads.last_chances,
    backlog.wanted,
    backlog.repairs,
    mandates.edges,
    retries.narrowing,
    retries.due,
)
_FOR_A_BACKFILL: Sequence[Kind] = (
    mandates.disputes,
    backlog.wanted,
    mandates.edges,
    retries.narrowing,
    retries.due,
)


def next_call(s: Situation) -> Call | None:
    if repair.is_standing_by(s):
        return _first_call(s, _ON_STANDBY)
    return _first_call(s, KINDS, has_fillers=True)


def next_wanted_call(s: Situation) -> Call | None:
    """For `collector backfill`: only what was asked for, unless a daemon needs the slot."""
    shared = (backlog.expiring, live_due) if a_daemon_reads(s) else ()
    return _first_call(s, (strikes.control, *shared, *_FOR_A_BACKFILL))


def a_daemon_reads(s: Situation) -> bool:
    """Whether someone has been reading this source live."""
    return not (s.has_passed(s.memory.live_at, 45) or repair.is_standing_by(s))


def may_call(s: Situation) -> bool:
    trouble = s.memory.trouble
    return s.has_passed(s.memory.called_at, max(s.least_gap, trouble.wait if trouble else 0))


def _first_call(s: Situation, kinds: Sequence[Kind], *, has_fillers: bool = False) -> Call | None:
    if not may_call(s):
        return None
    if repair.must_compare(s):
        kinds = (repair.comparison,)
    for kind in kinds:
        needs = iter(kind(s))
        if first := next(needs, None):
            fillers = _LIVE_FILLERS if first.reason in LIVE_REASONS else _PAST_FILLERS
            return pack(s, first, needs, (other(s) for other in fillers if has_fillers))
    return None
