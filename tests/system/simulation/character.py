"""How a seed's provider and links differ from the guides. Times are minutes since 1970."""

from dataclasses import dataclass
from datetime import timedelta
from itertools import product
from math import ceil, inf
from random import Random

from collector.simulator import Fault, Publication
from tests.system.simulation.link import Links
from tests.system.simulation.timeline import HOUR, minutes, moment, sleep, text

TRAITS = {
    "prompt": 0.15,
    "delay": 0.55,
    "placeholders": 0.35,
    "late-meter": 0.3,
    "size-limit": 0.35,
    "bad-point": 0.4,
    "bad-window": 0.2,
    "no-data": 0.15,
    "ban": 0.2,
    "slow-links": 0.3,
    "hourly": 0.1,
    "hole-for-all": 0.1,
    "maintenance": 0.1,
    "all-refused": 0.1,
    "bad-past": 0.1,
    "bad-points": 0.1,
    "short-perimeter": 0.3,
    "flaky": 0.15,
    "strict-quota": 0.15,
    "short-replies": 0.15,
    "drops-points": 0.15,
}
"""The share of the seeds that draw each. A seed draws each one apart from the others."""
_COSTS = {"size-limit": 1, "flaky": 1.8, "strict-quota": 2, "short-replies": 1.5, "drops-points": 1}
"""What each multiplies the time of a useful call by. The quota suffices for one of them."""

NO_DATA, NOT_ENTITLED, NO_MANDATE = (Fault.code(f"SPEED_DATACPT_F{n:02}") for n in (8, 16, 23))
_UNEXPLAINED = (Fault.status(500), Fault.status(504), Fault.hang(), Fault.truncate(), Fault.drop())
_LONGEST_DELAY, _LATEST_METER = 11.5 * HOUR, 25.5 * HOUR  # On top of the usual half hour.


@dataclass(frozen=True)
class Spoiler:
    """What fails the calls that hold a point, or a window, or with neither all of them."""

    api: str
    fault: Fault
    start: float
    end: float
    point: str | None = None
    window: tuple | None = None
    alone: Fault | None = None
    unnamed_too: bool = False

    def __str__(self):
        what = self.point or (" to ".join(map(text, self.window)) if self.window else "everything")
        return (
            f"{what} spoils {self.api} calls{', unnamed too,' * self.unnamed_too} with "
            f"{self.fault.name}{f' ({self.alone.name} alone)' if self.alone else ''} "
            f"from {text(self.start)} to {text(self.end)}"
        )

    def holds(self, point, start, end):
        is_in_window = not self.window or (start < self.window[1] and self.window[0] < end)
        return is_in_window and self.point in (None, point)

    def has_struck(self, call):
        if not call.is_spoiled or not self.start <= minutes(call.at) < self.end:
            return False
        points = call.points or [self.point]
        return any(self.holds(point, *map(minutes, call.window)) for point in points)

    @property
    def retried_by(self):
        """A wait grows with the time that it has failed for. A refused point is tried daily."""
        wait = 25 * HOUR if self.fault == NO_MANDATE else 2 * HOUR + self.end - self.start
        return self.end + min(wait, 25 * HOUR)


class Character:
    def __init__(self, seed, allowed=TRAITS):
        self._seed = seed
        drawn = [t for t, share in TRAITS.items() if Random(f"has {t} {seed}").random() < share]
        too_costly = [trait for trait in drawn if trait in _COSTS][1:]
        self.traits = [trait for trait in drawn if trait in allowed and trait not in too_costly]
        self.cost = max([1, *(_COSTS.get(trait, 1) for trait in self.traits)])
        self.story = []
        """What was drawn, in words."""
        self.spoilers = []
        self.size_limits = {}
        """By API: the points times minutes that a call can hold, and still be answered in time."""
        self.late_meter = self.ban = None

    @property
    def usual_delay(self):
        """The range that the trait `delay` adds to."""
        soonest, latest = Publication().delay
        return soonest, soonest if "prompt" in self.traits else latest

    @property
    def aftermath(self):
        """How much longer it makes catching up take, once the trouble is over."""
        hours = {"size-limit": 8, "ban": 6, "bad-point": 2, "bad-window": 4, "slow-links": 2}
        hours |= {"bad-points": 2, "all-refused": 6, "strict-quota": 8, "short-replies": 8}
        return timedelta(hours=sum(hours.get(trait, 0) for trait in self.traits))

    def shape(self, scenario):
        self._scenario, self._rig = scenario, scenario.rig
        self._start, self._end = minutes(scenario.start), minutes(scenario.calm_from)
        for trait in self.traits:
            self._rig.fired[f"trait {trait}"] += 1
            getattr(self, "_" + trait.replace("-", "_"))(Random(f"{trait} {self._seed}"))

    def _prompt(self, random):
        self.story.append("every meter usually takes 5 minutes to publish")

    def _delay(self, random):
        changes = sorted(self._moment(random) for _ in range(random.choice([0, 1, 2, 3])))
        for since in [-inf, *changes]:
            delay = round(10 * (_LONGEST_DELAY / 10) ** min(1, random.uniform(0, 1.15)))
            self._publish_late(0 if changes and random.random() < 0.3 else delay, since)

    def _placeholders(self, random):
        self._rig.simulator.soap.placeholders = self._rig.simulator.rest.placeholders = True
        self.story.append("unpublished steps come as A02")

    def _late_meter(self, random):
        # A late meter that joins a perimeter is in no recent reply, so nothing could show it.
        points = self._rig.world.points
        self.late_meter = points[0] if self._scenario.follows_perimeter else random.choice(points)
        delay = round(random.uniform(random.choice([HOUR, 20 * HOUR]), _LATEST_METER))
        since, until = sorted([self._moment(random), self._moment(random)])
        self._publish_late(delay, random.choice([-inf, since]), self.late_meter)
        if random.random() < 0.3:
            self._publish_late(0, until, self.late_meter)

    def _size_limit(self, random):
        """A full SOAP call is too slow, and half of one is not."""
        points = len(self._rig.world.points)
        limits = {"rest": points * random.uniform(3, 12) * HOUR}
        if points <= self._scenario.group:  # Small groups take a large share of the quota as it is.
            limits["soap"] = ceil(points / 2) * 30 * random.uniform(1.05, 1.2)
        # Our own timeout is 70 s, of which the network may take 8.
        seconds, gateway = random.choice([(62, inf), (30, 30)])
        since = random.choice([-inf, self._moment(random)])
        for api in self._scenario.apis:
            if limit := limits.get(api):
                self.size_limits[api] = limit
                self._rig.simulator.faults.slow(
                    api, seconds / limit, gateway_timeout=gateway, start=moment(since)
                )
                ending = "times out" if gateway == inf else "gets a 504"
                self.story.append(
                    f"a {api} call over {limit:.0f} point-minutes {ending}, from {text(since)}"
                )

    def _bad_point(self, random):
        point, period = random.choice(self._rig.world.points[1:]), self._period(random)
        is_whole = self._scenario.follows_perimeter
        for api in random.choice([self._scenario.apis, self._scenario.apis[:1]]):
            fault, alone = random.choice(_UNEXPLAINED), None
            if api == "soap" and random.random() < 0.4:
                fault, alone = random.choice([(NO_DATA, None), (NO_MANDATE, NOT_ENTITLED)])
            unnamed_too = is_whole and api == "soap" and random.random() < 0.8
            self._spoil(Spoiler(api, fault, *period, point, None, alone, unnamed_too))

    def _bad_window(self, random):
        first = int(self._moment(random)) // 10 * 10
        window = first, first + random.choice([10, 30, 90])
        end = random.choice([inf, window[1] + HOUR * 50 ** random.random()])
        for api in random.choice([self._scenario.apis, self._scenario.apis[:1]]):
            self._spoil(Spoiler(api, random.choice(_UNEXPLAINED), first, end, window=window))

    def _no_data(self, random):
        start = self._moment(random)
        end = min(start + HOUR * 50 ** random.random(), self._end)
        if "soap" in self._scenario.apis:
            self._spoil(Spoiler("soap", NO_DATA, start, end))

    def _ban(self, random):
        api, at = random.choice(self._scenario.apis), self._moment(random)
        self.ban = ban = Fault.ban(round(random.uniform(1.5, 6) * 3600), random.choice([429, 503]))
        self.story.append(f"{api} asks for a wait of {ban.seconds} s, after {text(at)}")

        async def impose():
            await sleep((at - self._start) * 60)
            self._rig.simulator.faults.queue(api, ban)

        self._scenario.directors.append(impose)

    def _slow_links(self, random):
        self._rig.links = links = Links(
            round_trip=random.choice([0.001, 0.04, 0.15]),
            commit=random.choice([0.01, 0.2, 0.55]),
            connect=random.choice([0, 0.6, 4]),
            refused_share=random.choice([0, 0.01]),
            stalled_share=random.choice([0, 0.005]),
        )
        self.story.append(str(links))

    def _hourly(self, random):
        meters = list(self._rig.world.meters.values())
        for meter in random.choice([meters, meters[:1]]):
            meter.sends_every = HOUR
            self.story.append(f"{meter.code} publishes once an hour")

    def _hole_for_all(self, random):
        start, absent = self._moment(random), random.random() < 0.5
        end = start + random.randint(20, 4 * HOUR)
        for point in self._rig.world.points:
            self._rig.world.kill_meter(point, moment(start), moment(end), absent=absent)

    def _maintenance(self, random):
        first = int(self._start + random.uniform(2, 26) * HOUR)
        self.story.append(f"RTE is down for 90 minutes a day, from {text(first)}")
        for start in range(first, int(self._end), 24 * HOUR):
            for api in self._scenario.apis:
                period = moment(start), moment(start + 90)
                self._rig.simulator.faults.during(api, Fault.status(503), *period)
                self._scenario.disruptions[api].append(period)

    def _all_refused(self, random):
        start = self._moment(random)
        if "soap" in self._scenario.apis:
            self._spoil(Spoiler("soap", NO_MANDATE, start, start + HOUR))

    def _bad_past(self, random):
        point, end = (
            random.choice(self._rig.world.points),
            self._start - random.uniform(1, 20) * HOUR,
        )
        past = int(self._start) - 100 * HOUR, int(end) // 10 * 10
        for api in self._scenario.apis:
            self._spoil(Spoiler(api, random.choice(_UNEXPLAINED), self._start, inf, point, past))

    def _bad_points(self, random):
        """Beside that of `bad-point`, if the seed has both."""
        self._bad_point(random)

    def _short_perimeter(self, random):
        # One that is also dead for a day and a half is taken to have left.
        meters, since = self._rig.world.meters.values(), self._moment(random)
        point = next((m.code for m in meters if not (m.mandate_start or m.outages)), None)
        if point and self._scenario.follows_perimeter:
            self._rig.simulator.soap.unlisted[point] = moment(since)
            self.story.append(f"replies for the perimeter leave out {point}, from {text(since)}")

    def _flaky(self, random):
        share = random.choice([0.05, 0.15, 0.3])
        self.story.append(f"{share:.0%} of the calls fail for no reason")
        for api in self._scenario.apis:
            self._rig.simulator.faults.randomly(
                api, Fault.status(500), share, end=moment(self._end)
            )

    def _strict_quota(self, random):
        self.story.append("the quota is two thirds of what it should be, and a 429 gives no wait")
        for api in self._scenario.apis:
            self._rig.simulator.quota.unstated[api] = 1.5 * self._scenario.interval

    def _short_replies(self, random):
        if "soap" in self._scenario.apis:
            self.story.append("a soap reply holds only 20 minutes")
            self._rig.simulator.soap.most_minutes = 20

    def _drops_points(self, random):
        share, faults = random.choice([0.02, 0.1]), self._rig.simulator.faults
        self.story.append(f"each point is left out of {share:.0%} of the replies")
        for api, point in product(self._scenario.apis, self._rig.world.points):
            faults.randomly(api, Fault.leave_out(point), share, end=moment(self._end))

    def _moment(self, random):
        """The first two hours are left alone: a perimeter has to be seen once."""
        return round(random.uniform(self._start + 2 * HOUR, self._end))

    def _period(self, random):
        start = self._moment(random)
        if not self._scenario.follows_perimeter and random.random() < 0.3:
            start = self._start
        return start, random.choice([inf, min(start + HOUR * 50 ** random.random(), self._end)])

    def _publish_late(self, delay, since, point=None):
        self._rig.world.publish_late(timedelta(minutes=delay), moment(since), point)
        self.story.append(f"{point or 'RTE'} publishes {delay} minutes late, from {text(since)}")

    def _spoil(self, spoiler):
        self.spoilers.append(spoiler)
        self.story.append(str(spoiler))
        self._rig.simulator.faults.spoil(
            spoiler.api,
            spoiler.fault,
            point=spoiler.point,
            window=spoiler.window and tuple(map(moment, spoiler.window)),
            alone=spoiler.alone,
            unnamed_too=spoiler.unnamed_too,
            start=moment(spoiler.start),
            end=moment(spoiler.end),
        )
