"""What lies between the daemon and the rest: the network, and the way to the database."""

from dataclasses import dataclass
from random import Random

from collector.model.calls import CallFailure, Fault
from collector.net.http import Reply, TooLate
from collector.simulator.messages import ID_HEADER
from tests.system.simulation.timeline import sleep

_STALL = 20
# By the name of what is handed to `in_thread`: its round trips, and whether it commits a write.
_TRANSACTIONS = {"_wait": (5, False), "situation": (5, False), "_conclude": (20, True)}
_ANY_OTHER = (4, True)


class Killed(BaseException):
    """The process died between a reply and its commit."""


@dataclass
class Links:
    """In seconds. They may be changed while the rig runs."""

    round_trip: float = 0.0
    """To the database."""
    commit: float = 0.0
    connect: float = 0.0
    """To the provider, at most. A connection takes from half of this to all of it."""
    refused_share: float = 0.0
    """Of the connections to the provider."""
    stalled_share: float = 0.0
    """Those that take 20 s longer to make."""

    @property
    def overhead(self):
        """What they may add to the interval between two calls."""
        return 15 * self.round_trip + 2 * self.commit + self.connect

    async def in_thread(self, function, *arguments, **options):
        """Stands in for the real one: a seed must give the same run every time.

        Work takes effect as its transaction opens, and the caller hears of it only at the end.
        """
        is_planning = (getattr(function, "__module__", None) or "").startswith(
            "collector.rte.planning"
        )
        if is_planning or not (self.round_trip or self.commit):
            return function(*arguments, **options)
        trips, writes = _TRANSACTIONS.get(
            getattr(getattr(function, "func", function), "__name__", ""), _ANY_OTHER
        )
        await sleep(self.round_trip)
        result = function(*arguments, **options)
        await sleep((trips - 1) * self.round_trip + writes * self.commit)
        return result


class Network:
    def __init__(self, rig, seed, jitter):
        self._rig, self._jitter, self._random = rig, jitter, Random(f"connections {seed}")
        self.dies_in_next_call = False
        self.unsent = []
        """When a request failed before it left."""
        self.last_call_id = {}
        """By API."""

    def transport(self, settings):
        return _Transport(self, settings)

    async def send(self, request, settings):
        timeout = settings.call_timeout.total_seconds()
        scale = min(1.0, settings.call_interval.total_seconds() / 10)
        outward, back = (scale * self._jitter.uniform(0.01, most) for most in (0.3, 3))
        connecting = await self._connect(request, outward)
        response = self._rig.simulator.handle(
            request.method, request.url, request.headers, request.body
        )
        if call_id := response.headers.get(ID_HEADER):
            self.last_call_id["soap" if request.method == "POST" else "rest"] = call_id
        if self.dies_in_next_call:
            self.dies_in_next_call = False
            raise Killed
        back += response.delay + response.drip
        await sleep(min(back, timeout - connecting))
        if back > timeout - connecting:
            raise CallFailure(Fault.UNAVAILABLE, "timeout", "no complete reply within call_timeout")
        if response.dropped:
            raise CallFailure(Fault.UNAVAILABLE, "connection", "the connection was closed")
        headers = {name.lower(): value for name, value in response.headers.items()}
        written = outward + connecting
        return Reply(response.status, response.body, headers, written, written + back)

    async def _connect(self, request, outward):
        """Returns the seconds that a slow link has added."""
        links, random = self._rig.links, self._random
        added = links.connect * random.uniform(0.5, 1)
        added += _STALL * (random.random() < links.stalled_share)
        await sleep(outward + added)
        is_refused = random.random() < links.refused_share
        if not is_refused and outward + added <= request.leave_within:
            return added
        self.unsent.append(self._rig.timeline.now())
        self._rig.fired["connection refused" if is_refused else "too late to leave"] += 1
        if is_refused:
            text = "the connection was refused"
            raise CallFailure(Fault.UNAVAILABLE, "connection", text, was_sent=False)
        raise TooLate


class _Transport:
    def __init__(self, network, settings):
        self._network, self._settings = network, settings

    async def send(self, request):
        return await self._network.send(request, self._settings)
