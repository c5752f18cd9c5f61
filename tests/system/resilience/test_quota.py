import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import pytest

from collector.daemon.clock import Clock
from collector.daemon.gate import Gate
from collector.model.calls import CallFailure, Fault
from collector.net.http import Reply, Request, TooLate
from collector.rte.settings import SoapSettings
from collector.store import quota
from collector.store.database import Database
from tests.rte.soap.test_messages import SETTINGS
from tests.support.values import at

MINUTE = timedelta(seconds=61)


class Stopped(Clock):
    moment = at("2025-03-01T10:00")

    def now(self):
        return self.moment


@pytest.fixture
def clock():
    return Stopped()


@pytest.fixture
def database(url, clock):
    with closing(Database(url, now=clock.now)) as database:
        yield database


def stamp(database, **options):
    with database.transaction() as tx:
        return quota.stamp(tx, "q", MINUTE + timedelta(seconds=0.5), **options)


def wait(database, **options):
    with database.transaction() as tx:
        return quota.wait(tx, "q", **options).total_seconds()


def test_one_of_many_processes_gets_each_slot(database, clock):
    with ThreadPoolExecutor(8) as pool:
        for seconds, winners in ((0, 1), (61, 0), (1, 1)):
            clock.moment += timedelta(seconds=seconds)
            assert sum(map(bool, pool.map(lambda _: stamp(database), range(8)))) == winners


def test_command_that_goes_first_is_left_the_next_slot(database, clock):
    stamp(database)
    clock.moment += timedelta(seconds=wait(database, first=True))
    assert not stamp(database)
    assert stamp(database, first=True)


def test_clock_set_back_costs_one_interval_and_no_more(database, clock):
    stamp(database)
    clock.moment -= timedelta(hours=5)
    assert wait(database) == 61.5


def test_late_reply_cannot_free_a_slot_that_another_has_taken(database, clock):
    old = stamp(database)
    clock.moment += 2 * MINUTE
    stamp(database)
    with database.transaction() as tx:
        quota.settle(tx, quota.Slot("q", old, old + MINUTE))
    assert wait(database) == 61.5


class Link:
    """A provider that takes so long to connect to, on a clock that only it and commits move."""

    def __init__(self, database, clock, *, connect=0.0, answer=0.1, commit=0.0, refusal=None):
        self.connect, self.answer, self.refusal = connect, answer, refusal
        self.clock, self.reached, self.overruns = clock, [], []
        clock.monotonic = lambda: clock.moment.timestamp()
        self.gate = Gate(
            SoapSettings(**SETTINGS), database, self, clock, lambda: self.overruns.append(1)
        )
        stamp = self.gate._stamp
        self.gate._stamp = lambda *arguments: (stamp(*arguments), self.take(commit))[0]

    def take(self, seconds):
        self.clock.moment += timedelta(seconds=seconds)

    async def send(self, request):
        self.take(self.connect)
        if self.refusal:
            raise self.refusal
        if self.connect > request.leave_within:
            raise TooLate
        self.reached.append(self.clock.now())
        self.take(self.answer - self.connect)
        return Reply(200, b"", {}, self.connect, self.answer)

    def call(self):
        return asyncio.run(self.gate.send(Request("GET", "", {})))

    def wait(self, database):
        with database.transaction() as tx:
            return quota.wait(tx, self.gate._quota)


@pytest.mark.parametrize(
    ("connect", "answer", "seconds"), [(0.01, 0.1, 61.1), (0.01, 40, 61.5), (9, 10, 70)]
)
def test_interval_counts_from_when_the_call_reached_the_provider(
    database, clock, connect, answer, seconds
):
    link = Link(database, clock, connect=connect, answer=answer)
    exchange = link.call()
    next_at = link.gate.next_slot(exchange, None).next_at
    assert next_at - exchange.sent_at == timedelta(seconds=seconds)


@pytest.mark.parametrize("delays", [{"commit": 0.55}, {"commit": 8}, {"connect": 0.6, "answer": 1}])
def test_slow_link_is_allowed_for_even_if_the_process_then_dies(database, clock, delays):
    link = Link(database, clock, **delays)
    for _ in range(3):
        assert isinstance(link.call().result, Reply)
        clock.moment += link.wait(database)
        assert clock.now() >= link.reached[-1] + MINUTE
    assert len(link.overruns) == 1


@pytest.mark.parametrize(
    "trouble",
    [
        {"commit": 100},
        {"refusal": CallFailure(Fault.UNAVAILABLE, "connection", "", was_sent=False)},
    ],
    ids=["slower than call_timeout", "refused connection"],
)
def test_call_that_never_left_says_so_and_gives_its_slot_back(database, clock, trouble):
    link = Link(database, clock, **trouble)
    exchange = link.call()
    assert (exchange.result.was_sent, link.reached) == (False, [])
    with database.transaction() as tx:
        link.gate.settle(tx, exchange, exchange.result)
    assert link.wait(database) == timedelta(0)


def test_clock_set_forward_after_a_slow_call_does_not_shorten_the_interval(database, clock):
    link = Link(database, clock, connect=9, answer=10)
    link.call()
    clock.moment += timedelta(hours=1, seconds=55)
    clock.monotonic = lambda: clock.moment.timestamp() - 3600
    assert not asyncio.run(link.gate.is_open())


def test_call_in_flight_holds_up_a_replica_until_it_is_recorded(database, clock):
    link = Link(database, clock, answer=69)
    exchange = link.call()
    assert link.wait(database) > timedelta(0)
    with database.transaction() as tx:
        link.gate.settle(tx, exchange, None)
    assert link.wait(database) == timedelta(0)
