"""A twin of the store in memory: ten times as many days for the same wait.

The seeds that run on PostgreSQL face the same oracle, which keeps the two alike.
"""

from collections import defaultdict
from dataclasses import replace
from datetime import timedelta

from collector.model.precedence import Tally
from collector.model.spans import NOTHING, Spans
from collector.model.status import GapSummary
from collector.model.time import FOREVER, ceil, floor, to_minute
from collector.model.values import Product, rank
from collector.rte.planning.coverage import Coverage
from collector.rte.store.coverage import as_stored
from tests.system.simulation.records import Gap, Records

_RTE_PRODUCTS = list(Product)[:4]


class Twin:
    database = None

    def __init__(self, clock):
        self.clock = clock
        self.coverages = defaultdict(Coverage)
        self.quotas = {}
        self.calls = 0
        self._ledgers = {}
        self._values = defaultdict(dict)
        self._revisions = []
        self._marks = defaultdict(dict)

    def attach(self, cycle, settings):
        quota = _Quota(self, settings)
        cycle.gate._wait, cycle.gate._stamp = quota.wait, quota.stamp
        cycle.ledger = _Ledger(self, cycle.name, cycle.policy, getattr(settings, "repairs", None))
        self._ledgers[cycle.name] = cycle.ledger

    def close(self):
        pass

    def write(self, batch):
        """Statements come in order here, so only a worse quality is turned away."""
        for curve in batch:
            stored, outranked, replaced = self._values[curve.series], [], []
            for start, reading in curve.readings.items() - _same(stored, curve.readings):
                if (old := stored.get(start)) and rank(reading[1]) < rank(old[1]):
                    outranked.append(start)
                    continue
                if old:
                    self._revisions.append((curve.series[:2], start, old))
                    replaced.append(start)
                stored[start] = reading
            point, product, step, _ = curve.series
            lost, cleared = Spans.of_steps(outranked, step), Spans.of_steps(replaced, step)
            marks = self._marks[point].get(product, (NOTHING,) * 3)
            news = (curve.held, curve.valued, curve.settled)
            self._marks[point][product] = tuple(
                (mark - cleared) | (new - lost) for mark, new in zip(marks, news, strict=True)
            )

    def with_watermarks(self, point):
        """As in PostgreSQL, what the planner says is settled counts for nothing."""
        marks = self._marks[point.code]
        facts = {
            "settled": {product: mark[2] for product, mark in marks.items()},
            "heard_until": max((held.end for held, _, _ in marks.values()), default=0),
            "valued_until": max(
                (valued.end for _, valued, _ in marks.values() if valued), default=0
            ),
        }
        is_same = all(getattr(point, name) == fact for name, fact in facts.items())
        return point if is_same else replace(point, **facts)

    def values_of(self, points, window):
        return {
            series: {
                t: stored[t][0] for t in range(*window) if stored.get(t, [None])[0] is not None
            }
            for series, stored in self._values.items()
            if series.point in points
        }

    def records(self, step):
        values = {series[:2]: stored for series, stored in self._values.items()}
        gaps = [gap for ledger in self._ledgers.values() for gap in self._gaps(ledger)]
        return Records(values, self._revisions, gaps, self.calls)

    def _gaps(self, ledger):
        """The view `metering.gaps`."""
        policy, now = ledger.policy, to_minute(self.clock.now())
        step, reach = policy.step, policy.limits.reach

        def first(point, reach):
            if reach is None:
                return point.since
            asked = point.asked.start if point.asked else FOREVER
            return max(point.since, min(point.first_seen, asked, ceil(now - reach + 5, step)))

        coverage = ledger.load()
        in_reach = Spans.of(ceil(now - reach, step) if reach else 0, FOREVER)
        for code, point in coverage.points.items():
            last = now - policy.publication_delay
            if coverage.repaired:
                other_reach = self._ledgers[ledger.repairs].policy.limits.reach
                last = min(last, first(coverage.repaired.points[code], other_reach))
            scope = Spans.of(floor(first(point, reach), step), point.until) | point.backfill_range
            marks = self._marks[code] or dict.fromkeys(_RTE_PRODUCTS, (NOTHING,) * 3)
            for product, (_, valued, settled) in marks.items():
                unsettled = scope.within(0, floor(last, step)) - settled
                lacking = unsettled - point.refused
                causes = {
                    "refused": unsettled & point.refused,
                    "expired": lacking - in_reach,
                    "unread": (lacking & in_reach) - point.asked,
                    "missing": (lacking & in_reach & point.asked) - valued,
                    "incomplete": lacking & in_reach & point.asked & valued,
                }
                for cause, spans in causes.items():
                    yield from (Gap(ledger.name, code, product, *run, cause) for run in spans)


def _same(stored, readings):
    return {(start, stored[start]) for start in readings if start in stored}


class _Ledger:
    def __init__(self, twin, name, policy, repairs):
        self._twin, self.name, self.policy, self.repairs = twin, name, policy, repairs

    def register(self, enrol):
        def restarted(coverage):
            return enrol(as_stored(coverage), False)

        self.update(restarted)

    def load(self):
        coverages = self._twin.coverages
        if not self.repairs:
            return coverages[self.name]
        return replace(coverages[self.name], repaired=coverages[self.repairs])

    def update(self, change, batch=None):
        twin, before = self._twin, self.load()
        after = twin.coverages[self.name] = replace(change(before), repaired=None)
        moved = {code for code, p in after.points.items() if p is not before.points.get(code)}
        if batch is not None:
            twin.write(batch)
            moved |= {curve.series.point for curve in batch}
        for name, coverage in twin.coverages.items():
            points = coverage.points
            fresh = {code: twin.with_watermarks(points[code]) for code in moved if code in points}
            twin.coverages[name] = replace(coverage, points=points | fresh)

    def commit(self, entry):
        self.update(entry.learn, entry.batch)
        self._twin.calls += 1
        if slot := entry.next_slot:
            stamp, next_at = self._twin.quotas[slot.name]
            if stamp == slot.stamp or next_at < slot.next_at:
                self._twin.quotas[slot.name] = stamp, slot.next_at
        return Tally()

    def gaps(self):
        """Only the problems of a status are judged, and they do not rest on this."""
        return GapSummary({}, None, 0)

    def repaired_values(self, points, window):
        return self._twin.values_of(points, window)


class _Quota:
    def __init__(self, twin, settings):
        self._twin, self._name = twin, settings.quota

    def wait(self, *, first):
        now = self._twin.clock.now()
        stamp, next_at = self._twin.quotas.get(self._name, (now, now))
        if stamp > now + timedelta(seconds=5):
            next_at = now + (next_at - stamp)
            self._twin.quotas[self._name] = now, next_at
        return max(0.0, (next_at - now).total_seconds())

    def stamp(self, first, reserve, unused):
        now = self._twin.clock.now()
        stamp, next_at = self._twin.quotas.get(self._name, (now, now))
        if next_at > now and stamp != unused:
            return None
        self._twin.quotas[self._name] = now, now + reserve
        return now
