"""All that a seed decides: a customer, a provider, days of trouble, and then a quiet spell."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta
from math import inf
from random import Random

from collector.simulator import Fault, Publication
from collector.store.database import DatabaseFull
from tests.system.simulation.character import TRAITS, Character
from tests.system.simulation.rig import Injected, Rig, rest, soap
from tests.system.simulation.timeline import minutes, sleep, text
from tests.system.simulation.watch import Watch

LAYOUTS = ("named", "perimeter", "rest", "repaired")
HOUR = timedelta(hours=1)
CLOCK_CHANGES = {
    "spring clock change": datetime(2026, 3, 29, 1, tzinfo=UTC),
    "autumn clock change": datetime(2026, 10, 25, 1, tzinfo=UTC),
}
_NEW_YEAR = datetime(2027, 1, 1, tzinfo=UTC)
_QUIET_HOURS = 16
_BREAKDOWNS = (Fault.status(503), Fault.hang(), Fault.drop(), Fault.html(), Fault.status(403))
_MISHAPS = (
    *(Fault.throttle(90), Fault.throttle(None), Fault.status(500), Fault.status(503)),
    *(Fault.hang(), Fault.drip(), Fault.drop(), Fault.truncate(), Fault.html()),
    *(Fault.expire_tokens(), Fault.redirect(), Fault.no_data()),
)


class Scenario:
    """Twelve seeds in a row give every layout at every resolution."""

    def __init__(self, seed, url=None, *, brief=False, traits=TRAITS):
        """A `brief` one has fewer points and a slower quota, so the same days take fewer calls."""
        self.seed = seed
        self._random = random = Random(f"scenario {seed}")
        self.layout, self.step = LAYOUTS[seed % 4], (1, 5, 10)[seed % 3]
        self.character = Character(seed, traits)
        slowest = int(241 / self.character.cost)
        self.interval = timedelta(seconds=slowest if brief else random.choice([61, 61, 121]))
        self.replicas = 1 if brief else random.choice([1, 1, 1, 2])
        self.history = 36 * HOUR if seed % 4 < 2 else random.choice([36, 60, 96]) * HOUR
        points = random.randint(2, 3 if brief or self.step == 1 else 6)
        self.group = 100 if brief else random.choice([100, 100, 2])

        self._episodes = self._draw_episodes(
            random.randint(3, 4) if brief else random.randint(4, 9)
        )
        self._trouble = sum((calm + length for _, calm, length in self._episodes), timedelta(0))
        self.duration = self._trouble + _QUIET_HOURS * HOUR + self.character.aftermath
        landmark = [*CLOCK_CHANGES.values(), _NEW_YEAR][seed % 5 % 3]
        self.start = (landmark - self._trouble * random.random()).replace(microsecond=0)
        self.calm_from = self.start + self._trouble
        publication = Publication(
            delay=self.character.usual_delay,
            late_share=random.choice([0.001, 0.02]),
            revised_share=0.01,
            revised_after=(2 * HOUR, 8 * HOUR),
        )
        self.rig = Rig(
            url,
            seed=seed,
            start=self.start,
            points=points,
            active_only_share=0.4,
            publication=publication,
            quota=self.interval - timedelta(seconds=1),
        )
        self.disruptions = defaultdict(list)
        """By API: when it could not be used, for a fault of ours or of the provider's."""
        self.wrong_clocks = []
        self.own_faults = []
        """For each spell: what it was, the calls made in it, and the problems at its end."""
        self._past = []
        self._script_meters()
        self._configure()
        self.watch = Watch(self)
        self.directors = [self._direct, self.watch.run]
        """What runs beside the daemon."""
        self.character.shape(self)

    def __str__(self):
        return (
            f"seed {self.seed}: {self.layout}, {len(self.rig.world.points)} points, "
            f"PT{self.step}M, {self.duration / HOUR / 24:.1f} days, "
            f"{' '.join(self.character.traits) or 'as the guides say'}"
        )

    def story(self):
        yield (
            f"from {text(minutes(self.start))} to {text(minutes(self.start + self.duration))}, "
            f"{self.replicas} × a call every {self.interval.seconds} s for {self.group} points"
            f"{', the whole perimeter' * self.follows_perimeter}"
        )
        yield from self.character.story
        for number, meter in enumerate(self.rig.world.meters.values()):
            mandate = minutes(meter.mandate_start, -inf), minutes(meter.mandate_end, inf)
            yield f"point {number}, {meter.code}: mandate {' to '.join(map(text, mandate))}"
            for o in meter.outages:
                how = ("absent" if o.absent else "A02") + ", made up later" * o.recovers
                yield f"  dead {text(minutes(o.start))} to {text(minutes(o.end))}: {how}"
        yield from self._past

    def play(self):
        rig, random = self.rig, self._random
        end = self.calm_from
        for api in self.apis:
            for fault in _MISHAPS:
                rig.simulator.faults.randomly(api, fault, random.uniform(0.001, 0.008), end=end)
            # Few calls hold a step that has been corrected, so this one needs more chances.
            rig.simulator.faults.randomly(api, Fault.relapse(), 0.06, end=end)
        for fault in (Fault.status(500), Fault.hang(), Fault.no_data()):
            rig.simulator.faults.randomly("token", fault, 0.05, end=end)
        rig.start()
        for director in self.directors:
            rig.timeline.spawn(director())
        rig.run(seconds=self.duration.total_seconds())
        rig.stop()
        for name, moment in CLOCK_CHANGES.items():
            rig.fired[name] += self.start < moment < rig.timeline.now()

    def _draw_episodes(self, count):
        """What happens, after how long a calm, and for how long."""
        random = self._random
        kinds = [self._stop, self._break_down, self._step_clock, self._restart]
        kinds = (kinds + random.choices(kinds, k=count))[: max(count, len(kinds))]
        random.shuffle(kinds)
        longest = {self._stop: 60, self._break_down: 60, self._step_clock: 5, self._restart: 1}
        return [
            (kind, random.uniform(2, 14) * HOUR, longest[kind] ** (random.random() ** 0.6) * HOUR)
            for kind in kinds
        ]

    def _configure(self):
        rig, random = self.rig, self._random
        common = {"resolution": f"PT{self.step}M", "call_interval": f"{self.interval.seconds}s"}
        history = {"history": f"{self.history // HOUR}h"}
        is_whole = self.layout == "perimeter" or (self.layout == "repaired" and self.seed % 8 == 3)
        self.follows_perimeter = is_whole
        own = common | history | {"points": [] if is_whole else rig.world.points}
        rig.simulator.rest.in_means = in_means = random.choice(["injected", "withdrawn"])
        sources = {"soap": soap(**own)}
        if self.layout == "rest":
            sources = {"rest": rest(**own, in_means=in_means)}
        elif self.layout == "repaired":
            sources["rest"] = rest(**common, repairs="soap", in_means=in_means)
        self.apis = list(sources)
        rig.configure(replicas=self.replicas, group=self.group, **sources)

        # What the guides leave open.
        rules = rig.simulator.soap
        rules.point_attributes = [random.choice(rules.point_attributes)]
        rules.legacy_replies = random.random() < 0.5
        rig.simulator.rest.status_labels = random.random() < 0.5
        rig.simulator.rest.max_bytes = random.choice([7_000_000, 300_000])
        if self.group < 100 and is_whole:
            rules.max_values = self.group * 4 * 30 // self.step

    def _script_meters(self):
        """The first point is always in the mandate. Of the others, some join and some leave."""
        world, random = self.rig.world, self._random

        def moment(earliest=timedelta(0)):
            drawn = self.start + earliest + (self._trouble - earliest) * random.random()
            return drawn.replace(second=0, microsecond=0)

        for point in random.choices(world.points, k=2):
            died = moment()
            revived = died + timedelta(minutes=round(60 * 50 ** random.random()))
            absent, recovers = random.random() < 0.5, random.random() < 0.6
            world.kill_meter(point, died, revived, absent=absent, recovers=recovers)
        earliest = -self.history if self.layout == "rest" else timedelta(0)
        for point in world.points[1:]:
            first, last = sorted([moment(earliest), moment(earliest)])
            # The search for a mandate's edges may miss one that is shorter than this.
            last = max(last, first + 8 * HOUR)
            world.set_mandate(point, *random.choice([(), (first,), (None, last), (first, last)]))

    async def _direct(self):
        for episode, calm, length in self._episodes:
            await sleep(calm.total_seconds())
            began = self.rig.timeline.now()
            self._past.append(
                f"{episode.__name__.strip('_').replace('_', ' ')} "
                f"{text(minutes(began))} to {text(minutes(began + length))}"
            )
            for api in await episode(length):
                self.disruptions[api].append((began, self.rig.timeline.now()))

    # Each episode lasts for `length`, and returns the APIs that it put out of use.

    async def _stop(self, length):
        self._count_outage(length)
        rig, calls = self.rig, len(self.rig.simulator.calls())
        faults = (None, None, Injected(), DatabaseFull("The disk is full."))
        if fault := Random(f"own fault {self.seed} {len(self._past)}").choice(faults):
            rig.own_fault = fault
            rig.fired[type(fault).__name__] += 1
            self._past[-1] += f", by {type(fault).__name__}"
            await sleep(length.total_seconds())
            made = sum(call.api != "token" for call in rig.simulator.calls()[calls:])
            self.own_faults.append((self._past[-1], made, rig.daemon.job_problems))
            rig.own_fault = None
            return self.apis
        self.rig.stop()
        await sleep(length.total_seconds())
        self.rig.start()
        return self.apis

    async def _break_down(self, length):
        self._count_outage(length)
        apis = self._random.choice([self.apis, self.apis[:1]])
        now = self.rig.timeline.now()
        for api in apis:
            self.rig.simulator.faults.during(
                api, self._random.choice(_BREAKDOWNS), now, now + length
            )
        await sleep(length.total_seconds())
        return apis

    async def _step_clock(self, length):
        error = self._random.choice([-1, 1]) * timedelta(minutes=180 ** self._random.random())
        self.rig.fired["clock set back"] += 1
        self.rig.fired["clock set forward"] += 1
        # A lone daemon shares its machine, and so its clock, with the database.
        clocks = [self.rig.clock, self.rig.database_clock][: 2 if self.replicas == 1 else 1]
        now = self.rig.timeline.now()
        self.rig.upsets += [now, now + length]
        self.wrong_clocks.append((minutes(now), minutes(now + length), error.total_seconds() / 60))
        self._past[-1] += f", by {error.total_seconds() / 60:+.0f} minutes"
        for clock in clocks:
            clock.error = error
        await sleep(length.total_seconds())
        for clock in clocks:
            clock.error = timedelta(0)
        return self.apis

    async def _restart(self, length):
        for _ in range(4):
            self.rig.fired["restart"] += 1
            self.rig.stop()
            self.rig.start()
            self.rig.network.dies_in_next_call = self._random.random() < 0.6
            await sleep(length.total_seconds() / 4)
        return []

    def _count_outage(self, length):
        self.rig.fired["outage over 36 h" if length > 36 * HOUR else "outage under 36 h"] += 1
