"""The whole policy: what each slot of the quota buys. docs/collection.md gives the reasons."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import TypeAlias

from collector.model.calls import Call
from collector.rte.planning import backlog, live, mandates, repair, rereads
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
    backlog.guard,
    _live,
    live.survey,
    mandates.settle_disputes,
    mandates.try_again,
    rereads.last_chance,
    backlog.backfill,
    mandates.find_edges,
    rereads.hopeful,
    rereads.review,
    rereads.stubborn,
    live.read_again,
)

STANDBY_RULES: Sequence[Rule] = (
    mandates.settle_disputes,
    mandates.try_again,
    rereads.last_chance,
    backlog.backfill,
    mandates.find_edges,
)


def next_call(s: Situation) -> Call | None:
    """The first rule that finds work wins."""
    return _first(s, STANDBY_RULES if repair.is_standing_by(s) else RULES)


def next_wanted_call(s: Situation) -> Call | None:
    """For `collector backfill`: only what was asked for, unless a daemon needs the slot."""
    shared = (backlog.guard, _live) if a_daemon_reads(s) else ()
    return _first(s, (*shared, mandates.settle_disputes, backlog.wanted, mandates.find_edges))


def a_daemon_reads(s: Situation) -> bool:
    """Whether someone has been reading this source live."""
    recently = timedelta(minutes=45)
    read = (not (p.is_refused or s.has_passed(p.live_at, recently)) for p in s.points)
    return any(read) and not repair.is_standing_by(s)


def _first(s: Situation, rules: Sequence[Rule]) -> Call | None:
    memory = s.coverage.memory
    if not s.has_passed(memory.failed_at, memory.back_off):
        return None
    calls = (rule(s) for rule in ([repair.comparison] if repair.must_compare(s) else rules))
    call = next((call for call in calls if call and call.window.start not in s.postponed), None)
    if call is None and s.tries_other_work:
        return _first(s.retrying(), rules)
    return call
