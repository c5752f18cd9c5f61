import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import pytest

from collector.daemon.clock import Clock
from collector.daemon.gate import Exchange, Gate
from collector.net.http import Reply, Request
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
        return quota.stamp(tx, "q", MINUTE, **options)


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


@pytest.mark.parametrize(
    ("written", "answered", "seconds"), [(0.01, 0.1, 61.1), (0.01, 40, 61.5), (9, 10, 70)]
)
def test_interval_counts_from_when_the_call_reached_the_provider(
    database, clock, written, answered, seconds
):
    gate = Gate(SoapSettings(**SETTINGS), database, None, clock)
    exchange = Exchange(
        clock.now(), timedelta(seconds=answered), Reply(200, b"", {}, written, answered)
    )
    assert gate.next_slot(exchange, None).next_at - clock.now() == timedelta(seconds=seconds)


def test_call_that_could_not_leave_within_half_a_second_is_dropped(database, clock):
    clock.monotonic = iter([0, 0.6]).__next__
    gate = Gate(SoapSettings(**SETTINGS), database, None, clock)
    assert asyncio.run(gate.send(Request("GET", "", {}))) is None
