"""The judge. It knows the simulator's world and call log, and none of the product's bookkeeping."""

from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from math import inf

from tests.system.simulation.promises import HOUR, PUBLICATION_DELAY, REACH, Promises, minutes

_RANKS = {"A02": 0, "A05": 1, "A04": 2}
_NO_MANDATE = "AUTORISATION_F06"
# What a careful caller may still be told, since the guides leave it to be found out.
_FAIR_REFUSALS = ("_F08", "_F10", "_F18", "_F23", "_F29", _NO_MANDATE)
_SEARCH = 64 + 2 * 12


class Oracle:
    def __init__(self, scenario, records):
        self._scenario, self._records, self._step = scenario, records, scenario.step
        self._simulator = scenario.rig.simulator
        self._now = minutes(scenario.rig.timeline.now())
        self._mature = int(self._now - PUBLICATION_DELAY) // self._step * self._step
        self.counts = Counter()

    def breaches(self):
        yield from self._calls()
        yield from self._revisions()
        meters = self._simulator.world.meters
        for point, product in self._records.values:
            if point not in meters or product not in meters[point].products:
                yield f"invented: the series {point} {product}"
        for meter in meters.values():
            promises = [Promises(self._scenario, api, meter) for api in self._scenario.apis]
            yield from self._values(meter, promises)
            for product in meter.products:
                yield from self._gaps(meter, product, promises[0])
                yield from self._watermark((meter.code, product))
            self._count_lives(meter)

    def _calls(self):
        made = 0
        for api in self._scenario.apis:
            calls = self._simulator.calls(api)
            made += len(calls)
            for before, call in pairwise(calls):
                if call.at - before.at < self._simulator.quota.intervals[api]:
                    yield f"quota: {api} was called at {before.at} and at {call.at}"
            for call in calls:
                if call.code and not (call.fault or call.code.endswith(_FAIR_REFUSALS)):
                    yield f"bad call: {call}"
            yield from self._spinning(calls)
        self.counts["calls"] = made
        # A kill loses a call's record, and a failure to get a token has one of its own.
        fired = self._scenario.rig.fired
        unrecorded = 2 * sum(
            n for name, n in fired.items() if name.startswith(("kill", "re", "out"))
        )
        tokenless = sum(bool(call.fault) for call in self._simulator.calls("token"))
        if not made - unrecorded - 2 <= self._records.calls <= made + tokenless:
            yield f"calls: {made} were made, and {self._records.calls} recorded"

    def _spinning(self, calls):
        refused = [call for call in calls if call.code and not call.fault]
        probes = Counter((c.window, c.points) for c in refused if c.code.endswith(_NO_MANDATE))
        others = Counter(c.code for c in refused if not c.code.endswith(("_F08", _NO_MANDATE)))
        if others.total() > 150 + len(calls) / 20:
            yield f"spinning: {others}"
        if probes.total() > self._fair_probes() or max(probes.values(), default=0) > 5:
            yield f"spinning: {probes.total()} calls for no mandate, {probes.most_common(1)}"

    def _fair_probes(self):
        """One an hour while a point is refused, and a search each time that a mandate is news."""
        start, meters = minutes(self._scenario.start), self._simulator.world.meters.values()
        opens = [minutes(meter.mandate_start) for meter in meters if meter.mandate_start]
        closes = [minutes(meter.mandate_end) for meter in meters if meter.mandate_end]
        refused = max([start, *opens]) - start + self._now - min([self._now, *closes])
        searches = len(opens) + sum(moment > start for moment in opens) + len(closes)
        # A false "no data" looks like a mandate too.
        searches += sum(
            not self._simulator.world.meters[code].mandated_at(call.at)
            for call in self._simulator.calls("rest")
            if call.fault == "no_data"
            for code in call.points
        )
        return refused / HOUR + _SEARCH * searches

    def _published(self, meter, start):
        """Each version of a step so far, oldest first: when it came, its quality, its values."""
        found = []
        for version in meter.versions(start, self._step):
            if version[0] <= self._now * 60:
                _, published, quality, powers = meter.reading(start, self._step, version)
                found.append((published, quality, [None] * 4 if quality == "A02" else powers))
        return found

    def _values(self, meter, promises):
        curves = [self._records.values.get((meter.code, product), {}) for product in meter.products]
        first = int(minutes(self._scenario.start - self._scenario.history)) // self._step
        steps = set(range(first * self._step, self._mature, self._step)).union(*curves)
        for start in sorted(steps):
            versions = self._published(meter, start)
            owed = max(promise.owes(start, versions) for promise in promises)
            stored = [self._unless_blank(curve.get(start), versions) for curve in curves]
            candidates = [[None] * len(curves)] + [
                [(power, quality) for power in powers[: len(curves)]]
                for _, quality, powers in versions
            ]
            if stored not in candidates:
                yield f"invented: {meter.code} {_text(start)} is {stored}, not one of {versions}"
                continue
            # A missing value is as good as none.
            got = max(n for n, candidate in enumerate(candidates) if candidate == stored)
            if got < owed and versions[owed - 1][1] != "A02":
                yield f"lost: {meter.code} {_text(start)} has version {got} of {owed}: {versions}"
            self.counts["steps"] += 1
            self.counts["steps owed"] += bool(owed)
            self.counts["steps stored"] += bool(got)

    def _unless_blank(self, reading, versions):
        """REST lists future steps with no value. To a clock that is ahead, they look missing."""
        was_missing = any(quality == "A02" for _, quality, _ in versions)
        is_blank = reading == (None, "A02") and "rest" in self._scenario.apis and not was_missing
        return None if is_blank else reading

    def _revisions(self):
        meters, seen = self._simulator.world.meters, set()
        for (point, product), start, reading in self._records.revisions:
            published = self._published(meters[point], start)
            if not self._unless_blank(reading, published):
                continue
            column = meters[point].products.index(product)
            versions = [(powers[column], quality) for _, quality, powers in published]
            current = self._records.values[point, product][start]
            where = f"{point} {product} {_text(start)}"
            if reading not in versions:
                yield f"invented: {where} was {reading}"
            elif _RANKS[current[1]] < _RANKS[reading[1]] or reading == versions[-1]:
                yield f"went down: {where} from {reading} to {current}"
            elif (point, product, start, reading) in seen:
                yield f"stored twice: {where} {reading}"
            seen.add((point, product, start, reading))
            self.counts["silent correction" if reading[1] == "A04" else "late correction"] += 1

    def _gaps(self, meter, product, promises):
        stored = self._records.values.get((meter.code, product), {})
        named = defaultdict(list)
        for gap in self._records.gaps:
            if (gap.point, gap.product) == (meter.code, product):
                for start in range(gap.start, gap.end, self._step):
                    named[start].append(gap)
        for start, gaps in named.items():
            quality = stored.get(start, (None, None))[1]
            if len(gaps) > 1 or not self._is_true(gaps[0], meter, start, quality):
                yield f"false gap: {_text(start)} has quality {quality}, and is in {gaps}"

        # SOAP promises nothing before it first sees a point, and a perimeter nothing after.
        first = promises.since if "rest" in self._scenario.apis else promises.first_seen + 1
        last = self._mature
        if self._scenario.follows_perimeter and max(stored, default=0) < self._now - 24 * HOUR:
            last = max(stored, default=0)
        elif self._scenario.follows_perimeter and "rest" in self._scenario.apis:
            # A point may be found gone first, and only then be repaired up to its mandate's end.
            last = int(min(last, minutes(meter.mandate_end, inf) - self._step))
        for start in range(int(min(first, last) // self._step + 1) * self._step, last, self._step):
            if stored.get(start, (None, None))[1] != "A04" and start not in named:
                yield f"unnamed gap: {meter.code} {product} {_text(start)}"

    def _is_true(self, gap, meter, start, quality):
        if quality == "A04" or start >= self._mature:
            return False
        opens, closes = minutes(meter.mandate_start, -inf), minutes(meter.mandate_end, inf)
        is_expired = gap.source == "soap" and start < int(self._now) - REACH
        if gap.cause == "refused" and gap.source == "rest":
            return not opens <= start <= closes - self._step
        if gap.cause == "refused":
            # SOAP refuses all of a point's past, until the point is next tried.
            return start < opens + 25 * HOUR or closes < self._now
        if is_expired or gap.cause == "expired":
            return is_expired and gap.cause == "expired"
        if gap.cause == "unread":
            # All is caught up by now, unless a mandate has only just been noticed or ended.
            is_new = max(opens + 25 * HOUR, closes if closes < inf else 0) > self._now - 12 * HOUR
            return start >= self._mature - HOUR or is_new
        return (gap.cause == "incomplete") == (quality == "A05")

    def _watermark(self, series):
        if self._records.watermarks is None or not (stored := self._records.values.get(series)):
            return
        start, end, latest = self._records.watermarks[series]
        settled = {step for step, (_, quality) in stored.items() if quality == "A04"}
        valued = [step for step, (value, _) in stored.items() if value is not None]
        run = set(range(start, end, self._step)) if settled else set()
        is_whole_run = run <= settled and not (run and {start - self._step, end} & settled)
        if not is_whole_run or latest != max(valued, default=None):
            yield f"false watermark: {series} has {start, end, latest}"

    def _count_lives(self, meter):
        start, now = self._scenario.start, self._scenario.rig.timeline.now()
        self.counts["dead meter"] += sum(meter.mandated_at(o.start) for o in meter.outages)
        for name, moment in (("joined", meter.mandate_start), ("left", meter.mandate_end)):
            self.counts[f"point {name}"] += bool(moment and start < moment < now)


def _text(minute):
    return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(minutes=minute):%Y-%m-%dT%H:%MZ}"
