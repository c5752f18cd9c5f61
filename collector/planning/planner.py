"""The whole policy: what each slot of the quota buys."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from itertools import islice
from typing import TypeAlias

from collector.model.calls import Call, Purpose
from collector.planning import backlog, live, mandates, repair, rereads
from collector.planning.situation import Situation

Rule: TypeAlias = Callable[[Situation], Call | None]

_GUARDED_SLACK = timedelta(minutes=30)


def next_call(s: Situation) -> Call | None:
    """The first rule that finds work wins."""
    return _first(s, STANDBY_RULES if repair.is_standing_by(s) else RULES)


def next_wanted_call(s: Situation) -> Call | None:
    """For `collector backfill`: only what was asked for, unless a daemon needs the slot."""
    shared = (_guard, _live) if a_daemon_reads(s) else ()
    return _first(s, (*shared, mandates.settle_disputes, _wanted, mandates.find_edges))


def a_daemon_reads(s: Situation) -> bool:
    """Whether someone has been reading this source live."""
    recently = timedelta(minutes=45)
    read = (not (p.is_refused or s.has_passed(p.live_at, recently)) for p in s.points)
    return any(read) and not repair.is_standing_by(s)


def _first(s: Situation, rules: Sequence[Rule]) -> Call | None:
    memory = s.coverage.memory
    if not s.has_passed(memory.failed_at, memory.back_off):
        return None
    if repair.must_compare(s):
        return repair.comparison(s)
    found = (rule(s) for rule in rules)
    calls = (call for call in found if call and not _is_postponed(s, call))
    # Now and then a run of failures tries other work, in case only this work fails.
    return [None, *islice(calls, 2 if memory.failures % 4 == 3 else 1)][-1]


def _is_postponed(s: Situation, call: Call) -> bool:
    return call.purpose is not Purpose.LIVE and call.window.start in s.postponed


def _guard(s: Situation) -> Call | None:
    """Work that is about to expire comes even before live reading."""
    slack = backlog.measure(s, "promised").slack
    at_risk = slack is not None and slack < _GUARDED_SLACK
    return backlog.oldest_first(s, "promised") if at_risk else None


def _live(s: Situation) -> Call | None:
    call = live.read(s, s.live_period())
    if call and backlog.owed(s, "all"):
        return live.read(s, s.live_period(catching_up=True))
    return call


def _backfill(s: Situation) -> Call | None:
    # Where nothing expires, a recent hole need not wait behind a year of history.
    promised = backlog.oldest_first(s, "promised") if s.policy.limits.reach is None else None
    return promised or backlog.oldest_first(s, "all")


def _wanted(s: Situation) -> Call | None:
    return backlog.oldest_first(s, "wanted")


def _live_again(s: Situation) -> Call | None:
    return live.read(s, min(50 * s.policy.interval, timedelta(seconds=55)))


RULES: Sequence[Rule] = (
    _guard,
    live.survey,
    _live,
    mandates.settle_disputes,
    mandates.try_again,
    rereads.last_chance,
    _backfill,
    mandates.find_edges,
    rereads.doubtful,
    rereads.review,
    _live_again,
)

STANDBY_RULES: Sequence[Rule] = (
    mandates.settle_disputes,
    mandates.try_again,
    rereads.last_chance,
    _backfill,
    mandates.find_edges,
)
