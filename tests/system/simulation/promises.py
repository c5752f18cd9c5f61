"""Which values were within reach, worked out from the script, the world and the call log.

Times are minutes since 1970. The figures are those of docs/collection.md, not the planner's.
"""

from bisect import bisect_left
from itertools import pairwise
from math import ceil, inf

from tests.system.simulation.character import NO_DATA, NO_MANDATE
from tests.system.simulation.timeline import HOUR, minutes, moment

REACH = 36 * HOUR
PUBLICATION_DELAY = 35
PATIENCE = 30
"""How long values may wait beyond the usual lag, with no problem showing."""
_REVIEWED_AT = 13 * HOUR
_LONGEST_HISTORY = 96 * HOUR
# The calls that it may take to find what spoils a call, and a size that passes.
_TO_FIND_A_SPOILER, _TO_FIND_A_SIZE = 40, 15
TIMEOUT = 70
"""Seconds, of which the network may take four."""


def slot(scenario):
    """The minutes from one useful call to the next."""
    seconds = scenario.interval.total_seconds() + scenario.rig.links.overhead
    return seconds * scenario.character.cost / 60


def passes(scenario):
    """The calls that half an hour of every point takes."""
    points = len(scenario.rig.world.points)
    is_halved = "soap" in scenario.character.size_limits
    unlisted = len(scenario.rig.simulator.soap.unlisted)
    return ceil(points / (points // 2 if is_halved else scenario.group)) + unlisted


def usual_lag(scenario):
    """The period of live reading."""
    return min(max(5, 2 * passes(scenario) * slot(scenario)), 30)


def first_value(meter, start, size):
    """When a step is first published, if it comes with a value then. Otherwise infinity."""
    versions = meter.versions(start, size)
    return versions[0][0] / 60 if versions and versions[0][1] != "A02" else inf


def is_too_slow(call, beyond=TIMEOUT - 4):
    return call.fault == "slow" or (not call.fault and call.seconds > beyond)


def bans(scenario, api):
    """The start and end of each wait of hours that the provider asked for."""
    for call in scenario.rig.simulator.calls(api):
        if call.fault == "ban":
            yield minutes(call.at), minutes(call.at) + scenario.character.ban.seconds / 60


class Promises:
    """For one point and one API."""

    def __init__(self, scenario, api, meter):
        self._api, self._meter, self._step = api, meter, scenario.step
        self._is_repairer = api == "rest" and len(scenario.apis) == 2
        self._slot, self._passes = slot(scenario), passes(scenario)
        # The backlog has at least half of the calls, and a pass brings half an hour.
        self._pace = 2 * self._passes * self._slot / 30
        self._mandate = minutes(meter.mandate_start, -inf), minutes(meter.mandate_end, inf)
        self._spoilers = [s for s in scenario.character.spoilers if s.api == api]
        self._usual_lag = usual_lag(scenario)
        # Under a size limit, REST's calls may be half as large as it, and have half of the slots.
        limit = scenario.character.size_limits.get("rest", inf)
        self._rest_pace = 4 * len(scenario.rig.world.points) * self._slot / limit
        calls = scenario.rig.simulator.calls()
        self._delays = sorted(
            [(minutes(call.at), cost) for call in calls if (cost := _slots_lost(call))]
            + [(minutes(at), 1) for at in scenario.rig.network.unsent]
        )
        self._misled = {
            start: fault
            for fault in ("relapse", "no_data")
            for call in calls
            if call.window and fault == ("no_data" if call.left_out == meter.code else call.fault)
            for start in range(*(int(minutes(edge)) for edge in call.window))
        }
        self._denied = {
            start
            for call in calls
            if call.is_spoiled and call.fault == NO_DATA.name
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
        calms = list(_between(start, end, self._disruptions(scenario, api)))
        if scenario.follows_perimeter:
            # A point is known once SOAP has shown it, and its history counts back from then.
            hidden = [(s.start, s.retried_by) for s in scenario.character.spoilers if s.unnamed_too]
            hidden += self._disruptions(scenario, "soap")
            open_to_soap = _between(start, min(end, self._mandate[1]), hidden)
            shown = (self._first_heard(*calm) for calm in open_to_soap)
            self.first_seen = next((at for at in shown if at), inf)
            self.since += self.first_seen - minutes(scenario.start)
            calms = [(max(a, self.first_seen), b) for a, b in calms if b > self.first_seen]
        starts = [minutes(m.mandate_start, -inf) for m in scenario.rig.world.meters.values()]
        self._joiners = sum(at > -inf for at in starts)
        delay = 0 if scenario.follows_perimeter else 24 * HOUR
        self._calms = list(self._catching_up(calms, [(t, t + delay) for t in starts]))

    def _disruptions(self, scenario, api):
        """When this point could not be read, or calls went on finding out what fails them."""
        found = [(minutes(a), minutes(b)) for a, b in scenario.disruptions[api]]
        calls = scenario.rig.simulator.calls(api)
        found += _search(calls, is_too_slow, _TO_FIND_A_SIZE)
        for began, ended in bans(scenario, api):
            # A wait starts again when the database's clock is set back.
            is_reset = any(began < t < ended for *ts, _ in scenario.wrong_clocks for t in ts)
            found.append((began, ended + is_reset * (ended - began)))
        for spoiler in (s for s in scenario.character.spoilers if s.api == api):
            if spoiler.point or spoiler.window:
                found += _search(calls, spoiler.has_struck, _TO_FIND_A_SPOILER)
            if spoiler.window:
                # Live reading has nothing else to ask for while that window is the newest.
                found.append(tuple(map(self._all_out, spoiler.window)))
            elif spoiler.point is None:
                # Each point that was refused then waits for its turn to be tried again.
                refused = len(scenario.rig.world.points) * (spoiler.fault == NO_MANDATE)
                found.append((spoiler.start, spoiler.end + refused * HOUR))
            elif spoiler.point == self._meter.code:
                found.append((spoiler.start, spoiler.retried_by))
        return found + list(self._unseen_returns(scenario))

    def _unseen_returns(self, scenario):
        """A meter that comes back is watched for at its last delay, and at that of the others.

        If the delay has changed, and no other meter shows it, it is left to the re-reads.
        """
        character, changes = scenario.character, self._meter.provider_delays.changes
        odd = {self._meter.code, character.late_meter, *(s.point for s in character.spoilers)}
        others = [m for m in scenario.rig.world.meters.values() if m.code not in odd]
        for outage in self._meter.outages:
            died, back = minutes(outage.start), minutes(outage.end)
            out = self._all_out(back)
            is_shown = any(
                other.mandated_over(outage.end, moment(out))
                and not any(minutes(o.start) < out and back < minutes(o.end) for o in other.outages)
                for other in others
            )
            if not is_shown and any(died - REACH < since / 60 < out for since, _ in changes):
                longest = max(delay for _, delay in changes) / 60
                yield back, back + 3 * (longest + HOUR)

    def _catching_up(self, calms, joins):
        """Each calm spell, and how much of it goes on the backlog that it starts with."""
        pace, backlog, since = self._pace, REACH, -inf
        for opens, closes in calms:
            # A point that joins brings a history of its own.
            is_joined = any(first < closes and since - REACH * pace < last for first, last in joins)
            backlog = REACH if is_joined else min(REACH, backlog + opens - since + HOUR)
            wait = backlog * pace
            if self._api == "rest":
                unread = backlog if backlog < REACH else _LONGEST_HISTORY
                wait = 100 * self._slot + unread * self._rest_pace
            yield opens, closes, HOUR + wait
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
        held_until = self._held_until(start)
        for count in range(most, 0, -1):
            published = versions[count - 1][0] / 60
            if count > 1 and versions[count - 2][1] == "A04":
                is_owed = published <= start + _REVIEWED_AT and self._is_reviewed(start)
                is_owed = is_owed and held_until < start
            elif held_until > published:
                is_owed = self._is_read_again(start, held_until)
            elif count == 1 and published <= self._all_out(end):
                is_owed = self._is_read(start, self._due(end)) or self._is_guarded(start)
            elif count == 1 and published == self._meter.published(end) / 60:
                # A late meter has a frontier of its own.
                due = self._after_bursts(published, self._meter.own_delays) + 3 * HOUR
                is_owed = self._is_read(start, due) or self._is_read_again(start, published)
            else:
                is_owed = self._is_read_again(start, published)
            if is_owed:
                return count
        return 0

    def is_late(self, wait):
        """Whether a live value was still not stored when nothing stood in its way."""
        end = wait.step + self._step
        if (
            wait.published > self._all_out(end)
            or wait.at >= self._mandate[1]
            or self._held_until(wait.step) > wait.published
        ):
            return False
        lost = (
            self._slots_lost_between(max(wait.published, wait.at - 3 * HOUR), wait.at) * self._slot
        )
        return any(
            max(opens + catching_up, self._due(end)) + self._usual_lag + lost <= wait.at <= closes
            for opens, closes, catching_up in self._calms
        )

    def knowable(self, wait):
        """As much of a wait as the product could know of, or None.

        A perimeter's point must first be seen, and a false "no data" looks like a true one.
        """
        for step in range(wait.step, int(min(wait.at, self._mandate[1] - self._step)), self._step):
            published = first_value(self._meter, step, self._step)
            if published < inf and self._misled.get(step) != "no_data":
                is_overdue = wait.at - published > self._usual_lag + PATIENCE
                is_known = is_overdue and wait.at >= self.first_seen
                return wait._replace(step=step, published=published) if is_known else None
        return None

    def may_be_unread(self, start, now):
        """Whether a step is too recently out, or too hard to get, to have been read for sure."""
        end = start + self._step
        if any(died < end and back < now < due for died, back, due in self._silences()):
            return True
        if self._meter.published(end) / 60 > self._all_out(end):
            published = self._meter.published(end) / 60
            return now < self._after_bursts(published, self._meter.own_delays) + 3 * HOUR
        return now < self._after_bursts(self._all_out(start), self._meter.provider_delays) + HOUR

    def _silences(self):
        """When a meter comes back, its silence is unread again, and is read like any hole."""
        for died, back in ((minutes(o.start), minutes(o.end)) for o in self._meter.outages):
            due = self._out(back + PUBLICATION_DELAY) + 3 * HOUR + (back - died) * self._pace
            yield died, back, due

    def _all_out(self, end):
        """When the provider has published the step that ends then, for all but a late meter."""
        return self._meter.provider_delays.published((end + PUBLICATION_DELAY) * 60) / 60

    def _out(self, minute):
        """That minute, put off by as much as this meter's values then are."""
        delays = self._meter.provider_delays, self._meter.own_delays
        return max(delay.published(minute * 60) for delay in delays) / 60

    def _due(self, end):
        return self._after_bursts(self._all_out(end), self._meter.provider_delays) + 45

    def _after_bursts(self, at, delays):
        """When a delay shrinks, what comes at once is a backlog."""
        bursts = (
            since / 60 + HOUR + (before - after) / 60 * self._pace
            for (_, before), (since, after) in pairwise(delays.changes)
            if after < before and since / 60 <= at
        )
        return max([at, *bursts])

    def _held_until(self, start):
        """When a step that was set aside, or falsely said to have no data, is sure to be tried."""
        held = (
            s.retried_by if s.window else s.end
            for s in self._spoilers
            if s.holds(self._meter.code, start, start + self._step)
            and (s.window or (s.fault == NO_DATA and start in self._denied))
        )
        return max(held, default=-inf)

    def _slots_lost_between(self, start, end):
        first, last = (bisect_left(self._delays, (t,)) for t in (start, end))
        return sum(cost for _, cost in self._delays[first:last])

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
        slots = 2 + self._passes + self._slots_lost_between(expiry - 30 * self._slot, expiry)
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
        made_up = (due for died, back, due in self._silences() if died <= start < back <= published)
        on_ladder = max([on_ladder, *made_up])
        return self._is_read(start, last_chance + 90) or self._is_read(start, on_ladder, patience=3)

    def _is_reviewed(self, start):
        due = self._all_out(start) - PUBLICATION_DELAY + _REVIEWED_AT + 4 * HOUR
        return not self._is_repairer and self._is_read(start, due, patience=4)

    def _first_heard(self, opens, closes):
        """The end of the first two hours in which the meter was alive."""
        for at in range(ceil(opens) + 2 * HOUR, int(closes), 10):
            silences = ((minutes(o.start), minutes(o.end)) for o in self._meter.outages)
            if not any(a < at < self._out(b) + 3 * HOUR for a, b in silences):
                return at
        return None


def _slots_lost(call):
    """The longest back-off after a failure, or the calls that a refusal makes us repeat."""
    if call.is_spoiled or is_too_slow(call) or call.fault == "too soon":
        return 1  # Once its cause is found, such a call holds up no other.
    looks_sound = call.api != "token" and call.fault in ("relapse", "no_data", "leave_out")
    if call.fault and not looks_sound:
        return 10 if call.status == 403 else 5
    return 2 if call.status != 200 and not (call.code or "").endswith("F08") else 0


def _search(calls, has_failed, length):
    """From the first call that failed so, until so many more have been made."""
    first = next((n for n, call in enumerate(calls) if has_failed(call)), len(calls))
    search = calls[first : first + length]
    return [(minutes(search[0].at), minutes(search[-1].at))] if search else []


def _between(start, end, disruptions):
    for began, ended in [*sorted(disruptions), (end, end)]:
        if start < min(began, end):
            yield start, min(began, end)
        start = max(start, ended)
