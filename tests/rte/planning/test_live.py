from datetime import timedelta

import pytest

from benchmarks import planner
from collector.model.time import to_minute
from collector.simulator import Publication
from tests.system.simulation.story import HOUR, MINUTE

AT_ONCE = Publication(delay=(timedelta(0), timedelta(0)))
QUICK = timedelta(milliseconds=100)


@pytest.mark.parametrize("publication", [Publication(), AT_ONCE], ids=["late", "prompt"])
@pytest.mark.parametrize("named", [True, False], ids=["named", "perimeter"])
def test_a_new_install_reads_the_newest_values_first_then_35_hours(story, publication, named):
    run = story(points=3, quota=QUICK, publication=publication)
    run.soap(history="35h", call_interval="100ms", points=run.points if named else [])
    while len(run.log) < 4:
        run.run(seconds=0.05)
    assert not run.lacks(run.began - 30 * MINUTE, run.now)
    while run.lacks(run.began - 35 * HOUR, run.now) and len(run.log) <= 90:
        run.run(seconds=6)
    assert len(run.log) <= 90
    assert run.simulator.quota_breaches == 0


@pytest.mark.parametrize("api", ["soap", "rest", "both"])
def test_a_short_quota_is_not_spent_when_there_is_no_work(story, api):
    run = getattr(story(quota=QUICK), api)(call_interval="100ms", recheck=["1s"])
    run.run(seconds=10)
    run.log.clear()
    run.run(seconds=60)
    assert 0 < len(run.log) <= 15
    assert {call.purpose for call in run.log} == {"live"}


def test_live_reading_comes_first_after_an_outage(story):
    run = story().soap()
    run.run(hours=1)
    run.outage(hours=6)
    run.run(minutes=25)
    assert run.log[0].purpose == "live"
    assert run.log[0].window.end >= to_minute(run.log[0].started_at) - 10
    assert not run.lacks(run.began)


def test_a_dead_meter_does_not_hold_back_the_newest_values_of_the_others(story):
    run = story(publication=AT_ONCE).soap(publication_delay="2h", history="3h")
    run.world.kill_meter(run.points[0], run.began - 9 * HOUR, run.began + 9 * HOUR)
    run.run(hours=1)
    assert not run.lacks(run.began, run.now - 8 * MINUTE, run.points[1:])


def test_every_group_is_read_within_a_window_when_the_quota_is_nearly_full(story):
    run = story(points=27).soap(group=1)
    run.run(hours=4)
    assert not run.lacks(run.began, run.now - 80 * MINUTE)


def test_a_source_with_nothing_new_shows_that_it_is_alive(story):
    run = story(publication=AT_ONCE).soap(resolution="PT10M")
    for _ in range(30):
        run.run(minutes=2)
        assert run.now - run.situation().coverage.last_success < 7 * MINUTE


@pytest.mark.parametrize("error", [3 * HOUR, 400 * 24 * HOUR], ids=["hours", "a year"])
def test_a_clock_that_ran_ahead_leaves_no_trace_once_it_is_mended(story, error):
    run = story().soap()
    run.run(minutes=30.3)
    run.clock.error = run.database_clock.error = error
    run.run(minutes=10)
    run.clock.error = run.database_clock.error = timedelta(0)
    run.run(hours=1)
    assert not run.lacks(run.began, run.now - 2 * MINUTE - 30 * MINUTE)
    assert run.simulator.quota_breaches == 0
    coverage = run.situation().coverage
    assert coverage.expired_values == 0
    assert all(point.reviewed < to_minute(run.now) for point in coverage.points.values())


def test_one_group_gets_half_of_its_values_within_two_minutes_of_publication():
    assert planner.lag(100, hours=3, dead=1, scale=10) <= 2
