"""A REST source that repairs a SOAP one: when it acts, and whether the two agree on direction."""

from collections import Counter
from collections.abc import Mapping

from collector.model.batch import Batch
from collector.model.time import Minute
from collector.model.values import SETTLING, Series
from collector.rte.planning.memory import CLEAR, Direction
from collector.rte.planning.needs import Need, Reason
from collector.rte.planning.situation import Situation

_FAILURES_BEFORE_TAKEOVER = 2


def is_standing_by(s: Situation) -> bool:
    """Whether the repaired source is at work, which leaves this one only what has expired."""
    if (other := s.coverage.repaired) is None:
        return False
    trouble, succeeded = other.memory.trouble, other.last_success
    return not (
        (trouble and trouble.failures >= _FAILURES_BEFORE_TAKEOVER)
        or s.has_passed(other.memory.moved_at, max(20, 3 * s.interval) + s.policy.step)
        or s.has_passed(succeeded.timestamp() / 60 if succeeded else 0, max(10, 3 * s.interval))
    )


def must_compare(s: Situation) -> bool:
    """Until the two sources are seen to agree, this one may write nothing."""
    return s.policy.repairs and s.memory.direction != "agreed"


def comparison(s: Situation) -> list[Need]:
    """The newest window that the other source has settled."""
    other = s.coverage.repaired
    if not (other and other.last_success and s.has_passed(s.memory.compared_at, 30 * s.interval)):
        return []
    # Anything later was settled by an import, or by this source itself.
    seen = other.memory.frontiers
    held = {
        point.code: steps
        for point in s.points
        if point.code in seen and not point.is_refused
        if (
            steps := (point.complete - s.closed(point)).within(point.since, seen[point.code].newest)
        )
    }
    if not held:
        return []
    # A full window proves more than the few steps that a first live read has settled.
    runs = [run for steps in held.values() for run in steps]
    run = max(runs, key=lambda run: (run.minutes >= s.block, run.end))
    start = max(run.start, run.end - s.block)
    codes = [
        code
        for code, steps in held.items()
        if steps.within(start, run.end).edges == (start, run.end)
    ]
    room = min(s.group, *(s.memory.past_suspects.get(code, CLEAR).room for code in codes))
    codes.sort(key=lambda code: s.memory.past_suspects.get(code, CLEAR).strikes)
    return [Need(start, run.end, tuple(codes[:room]), Reason.COMPARISON)]


def compare(batch: Batch, stored: Mapping[Series, Mapping[Minute, float]]) -> Direction:
    """Hold a reply against the other source's values, wherever the two directions differ."""
    votes: Counter[Direction] = Counter()
    for curve in batch:
        same = stored.get(curve.series, {})
        opposite = stored.get(curve.series._replace(product=curve.series.product.opposite), {})
        for start, (value, quality) in curve.readings.items():
            if value is None or quality not in SETTLING or start not in same:
                continue
            agrees, mirrors = _alike(value, same[start]), _alike(value, opposite.get(start, 0.0))
            if agrees != mirrors:
                votes["agreed" if agrees else "reversed"] += 1
            elif not agrees:
                votes["different"] += 1
    if not votes:
        return "inconclusive"
    # A few values may have been revised in between.
    direction, count = votes.most_common(1)[0]
    return direction if count >= 0.8 * votes.total() else "different"


def _alike(first: float, second: float) -> bool:
    return abs(first - second) <= 0.0005 + 0.001 * abs(second)
