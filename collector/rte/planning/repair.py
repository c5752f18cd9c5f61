"""A REST source that repairs a SOAP one: when it acts, and whether the two agree on direction."""

from collections import Counter
from collections.abc import Mapping
from datetime import timedelta

from collector.model.batch import Batch
from collector.model.calls import Call, Purpose
from collector.model.time import Minute, floor, to_minute
from collector.model.values import SETTLING, Series
from collector.rte.planning.memory import Direction
from collector.rte.planning.situation import Situation

_FAILURES_BEFORE_TAKEOVER = 2
_SILENCE_BEFORE_TAKEOVER = timedelta(minutes=10)


def is_standing_by(s: Situation) -> bool:
    """Whether the repaired source is at work, which leaves this one only what has expired."""
    other = s.coverage.repaired
    return other is not None and not (
        other.memory.failures >= _FAILURES_BEFORE_TAKEOVER
        or other.memory.frontier.is_lost
        or s.has_passed(other.last_success, max(_SILENCE_BEFORE_TAKEOVER, 3 * s.policy.interval))
    )


def must_compare(s: Situation) -> bool:
    """Until the two sources are seen to agree, this one may write nothing."""
    return s.policy.repairs and s.memory.direction != "agreed"


def comparison(s: Situation) -> Call | None:
    """A call for the newest window that the other source has settled."""
    answered = s.coverage.repaired and s.coverage.repaired.last_success
    if not (answered and s.has_passed(s.memory.compared_at, 30 * s.policy.interval)):
        return None
    # Anything later was settled by an import, or by this source itself.
    until = min(s.mature, floor(to_minute(answered) - s.delay, s.policy.step))
    held = [
        (point, spans)
        for point in s.points
        if (spans := (point.complete - point.barred - s.postponed).within(point.since, until))
        and not point.is_refused
    ]
    if not held:
        return None
    # A full window proves more than the few steps that a first live read has settled.
    runs = [run for _, spans in held for run in spans]
    run = max(runs, key=lambda run: (run.minutes >= s.block, run.end))
    start = max(run.start, run.end - s.block)
    return s.call(Purpose.PROBE, start, run.end, (p for p, spans in held if start in spans))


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
