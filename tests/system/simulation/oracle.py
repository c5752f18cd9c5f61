"""The judge. It knows the simulator's world and call log, and none of the product's bookkeeping."""

from collections import Counter, defaultdict
from itertools import pairwise
from math import inf

from tests.system.simulation.character import NO_DATA, NO_MANDATE
from tests.system.simulation.evidence import Breach
from tests.system.simulation.promises import (
    PUBLICATION_DELAY,
    REACH,
    TIMEOUT,
    Promises,
    bans,
    is_too_slow,
)
from tests.system.simulation.timeline import HOUR, minutes, text

_RANKS = {"A02": 0, "A05": 1, "A04": 2}
_OUTSIDE_MANDATE = "AUTORISATION_F06"
# What a careful caller may still be told, since the guides leave it to be found out.
_FAIR_REFUSALS = ("_F08", "_F10", "_F18", "_F23", "_F29", _OUTSIDE_MANDATE)
_SEARCH = 64 + 2 * 12
_BLANK = (None, "A02")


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
        yield from self._own_faults()
        self.counts["looks at the store"] = self._scenario.watch.looks
        meters = self._simulator.world.meters
        for point, product in self._records.values:
            if point not in meters or product not in meters[point].products:
                yield Breach("invented", f"the series {point} {product}")
        for meter in meters.values():
            promises = [Promises(self._scenario, api, meter) for api in self._scenario.apis]
            yield from self._values(meter, promises)
            yield from self._waits(meter, promises[0])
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
                    detail = f"{api} was called at {before.at} and at {call.at}"
                    yield Breach("quota", detail, minutes(call.at))
            excused = []
            for began, ended in bans(self._scenario, api):
                early = [call for call in calls if began < minutes(call.at) < ended]
                # A kill can lose the reply that asked for the wait, and a clock can cut it short.
                upsets = sum(began <= minutes(t) < ended for t in self._scenario.rig.upsets)
                if len(early) > upsets:
                    detail = f"{len(early)} calls before {text(ended)}"
                    yield Breach("wait cut short", detail, minutes(early[0].at))
                excused += early
            for call in calls:
                is_fair = not call.code or call.fault or call.code.endswith(_FAIR_REFUSALS)
                if not is_fair and call not in excused:
                    yield Breach("bad call", str(call), minutes(call.at))
            yield from self._spinning(calls)
        self.counts["calls"] = made
        # A kill loses a call's record, and a failure to get a token has one of its own.
        fired = self._scenario.rig.fired
        unrecorded = 2 * sum(
            n for name, n in fired.items() if name.startswith(("kill", "re", "out"))
        )
        tokenless = sum(bool(call.fault) for call in self._simulator.calls("token"))
        unsent = len(self._scenario.rig.network.unsent)
        if not made - unrecorded - 2 <= self._records.calls <= made + tokenless + unsent:
            yield Breach("calls", f"{made} were made, and {self._records.calls} recorded")

    def _spinning(self, calls):
        refused = [call for call in calls if call.code and not call.fault]
        probes = Counter((c.window, c.points) for c in refused if c.code.endswith(_OUTSIDE_MANDATE))
        others = Counter(c.code for c in refused if not c.code.endswith(("_F08", _OUTSIDE_MANDATE)))
        if others.total() > 150 + len(calls) / 20:
            yield Breach("spinning", str(others))
        doomed = [call for call in calls if self._is_doomed(call)]
        # Retries have one slot in twenty, also of those that a repairer on standby leaves idle.
        slots = max(len(self._simulator.calls(api)) for api in self._scenario.apis)
        if len(doomed) > 150 + slots / 20:
            detail = f"{len(doomed)} of {len(calls)} calls were too large, or spoiled"
            yield Breach("spinning", detail, minutes(doomed[len(doomed) // 2].at))
        self.counts["too slow"] += sum(map(is_too_slow, calls))
        self.counts["spoiled"] += sum(call.is_spoiled for call in calls)
        if probes.total() > self._fair_probes() or max(probes.values(), default=0) > 5:
            detail = f"{probes.total()} calls for no mandate, {probes.most_common(1)}"
            yield Breach("spinning", detail)

    def _is_doomed(self, call):
        """Whether a caller that had found the cause would have known it to fail."""
        if not call.is_spoiled:
            # While every call fails, none can show a limit on size.
            is_down = any(a <= call.at < b for a, b in self._scenario.disruptions[call.api])
            return is_too_slow(call, beyond=TIMEOUT) and not is_down
        # "No data" is a fair answer for one point, and for all when no point is to blame.
        causes = [s for s in self._scenario.character.spoilers if s.has_struck(call)]
        is_any = any(not s.point and not s.window for s in causes)
        return call.fault != NO_DATA.name or not (is_any or len(call.points) == 1)

    def _waits(self, meter, promises):
        waits = (wait for wait in self._scenario.watch.waits if wait.point == meter.code)
        for wait in filter(None, map(promises.knowable, waits)):
            self.counts["waits judged"] += 1
            detail = (
                f"came out at {text(wait.published)}, and nothing from it on was stored "
                f"at {text(wait.at)}"
            )
            where = wait.at, wait.point, wait.step
            if not wait.problems:
                yield Breach("looked healthy", detail, *where)
            if promises.is_late(wait):
                yield Breach("late", f"{detail}, with the problems {wait.problems}", *where)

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
            stored = [curve.get(start) for curve in curves]
            if _BLANK in stored and not _was_missing(versions):
                yield from self._blank(meter, start)
                stored = [None if reading == _BLANK else reading for reading in stored]
            candidates = [[None] * len(curves)] + [
                [(power, quality) for power in powers[: len(curves)]]
                for _, quality, powers in versions
            ]
            if stored not in candidates:
                detail = f"is {stored}, not one of {versions}"
                yield Breach("invented", detail, None, meter.code, start)
                continue
            # A missing value is as good as none.
            got = max(n for n, candidate in enumerate(candidates) if candidate == stored)
            if got < owed and versions[owed - 1][1] != "A02":
                came = ", ".join(f"{quality} at {text(at / 60)}" for at, quality, _ in versions)
                detail = f"has version {got} of {owed}: {came}"
                yield Breach("lost", detail, versions[owed - 1][0] / 60, meter.code, start)
            self.counts["steps"] += 1
            self.counts["steps owed"] += bool(owed)
            self.counts["steps stored"] += bool(got)

    def _blank(self, meter, start):
        """An A02 was stored for a step that was never published as one."""
        end = start + self._step
        if not self._simulator.soap.placeholders:
            # REST lists future steps with no value. To a clock that is ahead, they look missing.
            if "rest" not in self._scenario.apis:
                yield Breach("invented", "is A02", None, meter.code, start)
            return
        # A placeholder looks like a dead meter's A02, once the other meters are well past it.
        others = self._simulator.world.meters.values()
        is_behind = any(other.published(end + 30) < meter.published(end) for other in others)
        is_dead = any(minutes(o.start) < end < minutes(o.end) + HOUR for o in meter.outages)
        is_future = "rest" in self._scenario.apis and any(
            began < end < ended + error
            for began, ended, error in self._scenario.wrong_clocks
            if error > 0
        )
        if not (is_behind or is_dead or is_future):
            yield Breach("placeholder", "was stored before it was out", None, meter.code, start)

    def _revisions(self):
        meters, seen = self._simulator.world.meters, set()
        for (point, product), start, reading in self._records.revisions:
            published = self._published(meters[point], start)
            if reading == _BLANK and not _was_missing(published):
                yield from self._blank(meters[point], start)
                continue
            column = meters[point].products.index(product)
            versions = [(powers[column], quality) for _, quality, powers in published]
            current = self._records.values[point, product][start]
            where = None, point, start
            if reading not in versions:
                yield Breach("invented", f"{product} was {reading}", *where)
            elif _RANKS[current[1]] < _RANKS[reading[1]] or reading == versions[-1]:
                yield Breach("went down", f"{product} from {reading} to {current}", *where)
            elif (point, product, start, reading) in seen:
                yield Breach("stored twice", f"{product} {reading}", *where)
            seen.add((point, product, start, reading))
            self.counts["silent correction" if reading[1] == "A04" else "late correction"] += 1

    def _own_faults(self):
        """They show, and each process spends one call at most on a reply that it cannot store."""
        scenario = self._scenario
        for spell, calls, problems in scenario.own_faults:
            if calls > len(scenario.apis) * scenario.replicas:
                yield Breach("spinning", f"{calls} calls during the {spell}")
            if not problems and not scenario.character.ban:
                yield Breach("looked healthy", f"no job was failing after the {spell}")

    def _gaps(self, meter, product, promises):
        stored = self._records.values.get((meter.code, product), {})
        named = defaultdict(list)
        for gap in self._records.gaps:
            if (gap.point, gap.product) == (meter.code, product):
                for start in range(gap.start, gap.end, self._step):
                    named[start].append(gap)
        for start, gaps in named.items():
            quality = stored.get(start, (None, None))[1]
            if len(gaps) > 1 or not self._is_true(gaps[0], meter, start, quality, promises):
                causes = ", ".join(f"{gap.cause} on {gap.source}" for gap in gaps)
                detail = f"{product} has quality {quality}, and is {causes}"
                yield Breach("false gap", detail, None, meter.code, start)

        # SOAP promises nothing before it first sees a point, and a perimeter nothing after.
        first = promises.since if "rest" in self._scenario.apis else promises.first_seen + 1
        last = self._mature
        is_quiet = max(stored, default=0) < self._now - 24 * HOUR
        if self._scenario.follows_perimeter and is_quiet and not self._is_only_held_up(meter):
            last = max(stored, default=0)
        elif self._scenario.follows_perimeter and "rest" in self._scenario.apis:
            # A point may be found gone first, and only then be repaired up to its mandate's end.
            last = int(min(last, minutes(meter.mandate_end, inf) - self._step))
        for start in range(int(min(first, last) // self._step + 1) * self._step, last, self._step):
            if stored.get(start, (None, None))[1] != "A04" and start not in named:
                yield Breach("unnamed gap", product, None, meter.code, start)

    def _is_only_held_up(self, meter):
        """A point that is late, or that spoils calls, has not left its perimeter."""
        character = self._scenario.character
        suspects = [character.late_meter, *(spoiler.point for spoiler in character.spoilers)]
        is_there = minutes(meter.mandate_end, inf) > self._now
        return meter.code in suspects and is_there and not any(o.absent for o in meter.outages)

    def _is_true(self, gap, meter, start, quality, promises):
        if quality == "A04" or start >= self._mature:
            return False
        opens, closes = minutes(meter.mandate_start, -inf), minutes(meter.mandate_end, inf)
        is_expired = gap.source == "soap" and start < int(self._now) - REACH
        spoilers = [
            spoiler
            for spoiler in self._scenario.character.spoilers
            if spoiler.api == gap.source and spoiler.holds(meter.code, start, start + self._step)
        ]
        if gap.cause == "refused" and any(
            (s.point or s.window or s.fault == NO_MANDATE) and start < s.retried_by
            for s in spoilers
        ):
            return True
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
            is_held = any(s.retried_by > self._now - 12 * HOUR for s in spoilers)
            is_recent = start >= self._mature - HOUR or promises.may_be_unread(start, self._now)
            return is_recent or is_new or is_held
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
            yield Breach("false watermark", f"{series} has {start, end, latest}")

    def _count_lives(self, meter):
        start, now = self._scenario.start, self._scenario.rig.timeline.now()
        self.counts["dead meter"] += sum(meter.mandated_at(o.start) for o in meter.outages)
        for name, moment in (("joined", meter.mandate_start), ("left", meter.mandate_end)):
            self.counts[f"point {name}"] += bool(moment and start < moment < now)


def _was_missing(versions):
    return any(quality == "A02" for _, quality, _ in versions)
