"""Which values were within reach, worked out from the script, the world and the call log.

Times are minutes since 1970. The figures are those of docs/collection.md, not the planner's.
"""

from bisect import bisect_left
from math import ceil, inf

HOUR = 60
REACH = 36 * HOUR
PUBLICATION_DELAY = 35


def minutes(moment, default=None):
    return default if moment is None else moment.timestamp() / 60


class Promises:
    """For one point and one API."""

    def __init__(self, scenario, api, meter):
        self._api, self._meter, self._step = api, meter, scenario.step
        self._is_repairer = api == "rest" and len(scenario.apis) == 2
        self._slot = scenario.interval.total_seconds() / 60
        self._passes = ceil(len(scenario.rig.world.points) / scenario.group)
        self._mandate = minutes(meter.mandate_start, -inf), minutes(meter.mandate_end, inf)
        calls = scenario.rig.simulator.calls()
        self._delays = [(minutes(call.at), cost) for call in calls if (cost := _slots_lost(call))]
        self._misled = {
            start: call.fault
            for fault in ("relapse", "no_data")
            for call in calls
            if call.fault == fault and call.window
            for start in range(*(int(minutes(edge)) for edge in call.window))
        }

        self.first_seen = start = minutes(scenario.start)
        end = minutes(scenario.rig.timeline.now())
        history = scenario.history.total_seconds() / 60
        # A history of 36 hours is SOAP's own, which stops five minutes short.
        self.since = start - history + (5 if history == REACH and "soap" in scenario.apis else 0)
        if api == "soap" or self._is_repairer:
            # SOAP serves a point while its mandate lasts, and a refused one is tried daily.
            noticed = self._mandate[0] + (2 if scenario.follows_perimeter else 25) * HOUR
            start = max(start, noticed)
        else:
            start = max(start, self._mandate[0] + 2 * HOUR)
        if api == "soap":
            end = min(end, self._mandate[1])
        calms = list(_between(start, end, scenario.disruptions[api]))
        if scenario.follows_perimeter:
            # A point is known once SOAP has shown it, and its history counts back from then.
            open_to_soap = _between(start, min(end, self._mandate[1]), scenario.disruptions["soap"])
            shown = (self._first_heard(*calm) for calm in open_to_soap)
            self.first_seen = next((moment for moment in shown if moment), inf)
            self.since += self.first_seen - minutes(scenario.start)
            calms = [(max(a, self.first_seen), b) for a, b in calms if b > self.first_seen]
        starts = [minutes(m.mandate_start, -inf) for m in scenario.rig.world.meters.values()]
        self._joiners = sum(moment > -inf for moment in starts)
        delay = 0 if scenario.follows_perimeter else 24 * HOUR
        self._calms = list(self._catching_up(calms, [(t, t + delay) for t in starts]))

    def _catching_up(self, calms, joins):
        """Each calm spell, and how much of it goes on the backlog that it starts with."""
        # The backlog has at least half of the calls, and a pass brings half an hour.
        pace = 2 * self._passes * self._slot / 30
        backlog, since = REACH, -inf
        for opens, closes in calms:
            # A point that joins brings a history of its own.
            is_joined = any(first < closes and since - REACH * pace < last for first, last in joins)
            backlog = REACH if is_joined else min(REACH, backlog + opens - since + HOUR)
            yield (
                opens,
                closes,
                HOUR + (backlog * pace if self._api == "soap" else 100 * self._slot),
            )
            backlog, since = max(0, backlog - max(0, closes - opens - HOUR) / pace), closes

    def owes(self, start, versions):
        """How many of a step's versions, oldest first, must have been read or overtaken."""
        end, (opens, closes) = start + self._step, self._mandate
        if start < self.since or (
            self._api == "rest" and not opens <= start <= closes - self._step
        ):
            return 0
        # An answer that is false, and looks like any other, may be the last that a step gets.
        most = len(versions)
        if self._misled.get(start) == "no_data":
            most = 0
        elif start in self._misled and versions and versions[0][1] != "A04":
            most = 1
        for count in range(most, 0, -1):
            published = versions[count - 1][0] / 60
            if count > 1 and versions[count - 2][1] == "A04":
                is_owed = self._is_reviewed(start)
            elif count == 1 and published <= end + PUBLICATION_DELAY:
                is_owed = self._is_read(start, end + PUBLICATION_DELAY + 45) or self._is_guarded(
                    start
                )
            else:
                is_owed = self._is_read_again(start, published)
            if is_owed:
                return count
        return 0

    def _is_read(self, start, due, patience=1):
        """Whether the source had caught up at some time between `due` and the step's expiry."""
        expiry = start + REACH - 15 if self._api == "soap" else inf
        if self._is_repairer:
            due = max(due, start + REACH + HOUR)
        return any(
            max(opens + patience * wait, due) <= min(closes, expiry)
            for opens, closes, wait in self._calms
        )

    def _is_guarded(self, start):
        """Whether the last minutes before its expiry were calm. Each mishap costs some slots."""
        if self._api == "rest" or start < max(self.first_seen, self._mandate[0]):
            return False
        expiry = start + REACH
        first, last = (bisect_left(self._delays, (t,)) for t in (expiry - 30 * self._slot, expiry))
        slots = 2 + self._passes + sum(cost for _, cost in self._delays[first:last])
        if self._mandate[0] > -inf:
            # It may still be refused, and each such point is tried alone, behind live reading.
            slots += self._joiners
        grace = 6 + self._step + slots * self._slot
        return any(opens + grace <= expiry <= closes for opens, closes, _ in self._calms)

    def _is_read_again(self, start, published):
        last_chance = start + REACH - 2 * HOUR
        if published > last_chance - HOUR:
            return False
        on_ladder = start + 3 * (published - start) + 3 * HOUR
        return self._is_read(start, last_chance + 90) or self._is_read(start, on_ladder, patience=3)

    def _is_reviewed(self, start):
        return not self._is_repairer and self._is_read(start, start + 17 * HOUR, patience=4)

    def _first_heard(self, opens, closes):
        """The end of the first two hours in which the meter was alive."""
        for moment in range(ceil(opens) + 2 * HOUR, int(closes), 10):
            silences = ((minutes(o.start), minutes(o.end)) for o in self._meter.outages)
            if not any(a < moment and moment - 3 * HOUR < b for a, b in silences):
                return moment
        return None


def _slots_lost(call):
    """The longest back-off after a failure, or the calls that a refusal makes us repeat."""
    looks_sound = call.api != "token" and call.fault in ("relapse", "no_data")
    if call.fault and not looks_sound:
        return 10 if call.status == 403 else 5
    return 2 if call.status != 200 and not (call.code or "").endswith("F08") else 0


def _between(start, end, disruptions):
    for began, ended in [*((minutes(a), minutes(b)) for a, b in disruptions), (end, end)]:
        if start < min(began, end):
            yield start, min(began, end)
        start = max(start, ended)
