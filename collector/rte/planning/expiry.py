"""Counting the values that are lost for good."""

from dataclasses import replace

from collector.model.spans import NOTHING
from collector.model.time import DAY, ceil, floor, to_minute
from collector.rte.planning.coverage import Coverage
from collector.rte.planning.situation import Situation

_RTE_PRODUCTS = 4


def count_expired(s: Situation) -> Coverage:
    """Add the promised steps that the provider has forgotten since the last count."""
    coverage, step, reach = s.coverage, s.policy.step, s.policy.limits.reach
    if reach is None:
        return coverage
    # A clock that is ahead must not count what the provider still has.
    until = floor(to_minute(s.now) + min(0, round(coverage.memory.clock_skew / 60)) - reach, step)
    if s.policy.has_repairer:
        # It has a day to fetch them. After an outage the count moves slowly, to leave it that time.
        until -= DAY
        until = min(until, (coverage.counted_until or until) + max(5, step))
    if until <= coverage.counted_until:
        return coverage
    lost = 0
    for point in coverage.points.values():
        if point.lacking.overlaps(coverage.counted_until, until):
            promised = max(coverage.counted_until, ceil(point.first_seen, step))
            lacking = point.lacking.within(promised, until)
            products = point.settled.values() or [NOTHING] * _RTE_PRODUCTS
            lost += sum((lacking - settled).minutes for settled in products) // step
    return replace(coverage, counted_until=until, expired_values=coverage.expired_values + lost)
