"""The whole policy: what each slot of the quota buys. docs/collection.md gives the reasons."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import TypeAlias

from collector.model.calls import Call
from collector.rte.planning import (
    backlog,
    frontier,
    live,
    mandates,
    obstacles,
    repair,
    rereads,
    search,
)
from collector.rte.planning.situation import Situation

Rule: TypeAlias = Callable[[Situation], Call | None]


def _live(s: Situation) -> Call | None:
    """Live reading gives way a little while there is a backlog."""
    call = live.read(s, s.live_period())
    if call and backlog.owed(s, "all"):
        call = live.read(s, s.live_period(catching_up=True))
    if call and s.load > 0.5 and backlog.is_at_risk(s, within=timedelta(hours=1)):
        call = live.without_waste(s, call)
    return call


RULES: Sequence[Rule] = (
    search.in_turn,
    backlog.guard,
    frontier.search,
    _live,
    search.next_call,
    live.survey,
    obstacles.retry_rationed,
    mandates.settle_disputes,
    mandates.try_again,
    rereads.last_chance,
    live.survey_past,
    backlog.backfill,
    mandates.find_edges,
    obstacles.narrow,
    rereads.first_straggler_reads,
    rereads.first_rereads,
    rereads.review,
    obstacles.retry,
    rereads.later_straggler_reads,
    rereads.later_rereads,
    live.read_again,
)

STANDBY_RULES: Sequence[Rule] = (
    search.next_call,
    mandates.settle_disputes,
    mandates.try_again,
    rereads.last_chance,
    backlog.backfill,
    mandates.find_edges,
    obstacles.retry,
)


def next_call(s: Situation) -> Call | None:
    """The first rule that finds work wins."""
    return _first(s, STANDBY_RULES if repair.is_standing_by(s) else RULES)


def next_wanted_call(s: Situation) -> Call | None:
    """For `collector backfill`: only what was asked for, unless a daemon needs the slot."""
    shared = (backlog.guard, _live) if a_daemon_reads(s) else ()
    own = (mandates.settle_disputes, backlog.wanted, mandates.find_edges, obstacles.retry)
    return _first(s, (search.in_turn, *shared, search.next_call, *own))


def a_daemon_reads(s: Situation) -> bool:
    """Whether someone has been reading this source live."""
    read = (not s.has_passed(at, timedelta(minutes=45)) for at, _ in s.memory.live_reads)
    return any(read) and not repair.is_standing_by(s)


def _first(s: Situation, rules: Sequence[Rule]) -> Call | None:
    if not s.has_passed(s.memory.failed_at, s.memory.back_off):
        return None
    for rule in (search.next_call, repair.comparison) if repair.must_compare(s) else rules:
        may_ask_anything = rule in (obstacles.retry, obstacles.retry_rationed, obstacles.narrow)
        if (call := rule(s)) and (may_ask_anything or call.window.start not in s.postponed):
            return call
    return None
