"""What the order of the kinds buys while calls are scarce, and what spare calls buy."""

from itertools import pairwise
from statistics import median

from benchmarks import planner
from benchmarks.fleet import Fleet
from collector.model.time import to_minute
from collector.simulator import Fault
from tests.system.simulation.story import HOUR, MINUTE

SLOW = {"resolution": "PT10M", "call_interval": "181s"}


def test_a_last_chance_does_not_wait_for_a_backlog(story):
    run = story(points=1).soap(**SLOW)
    start = run.began.replace(minute=0) + HOUR
    correction = run.world.hold_back(run.points[0], start, start + 10 * MINUTE)
    run.run(hours=2)
    run.outage(hours=32.5)
    correction.release()
    run.run(hours=2)
    assert not run.lacks(start, start + 10 * MINUTE)


def test_an_early_correction_does_not_wait_for_history(story):
    run = story(points=1).soap(history="36h", **SLOW)
    start = run.began.replace(minute=20)
    correction = run.world.hold_back(run.points[0], start, start + 10 * MINUTE, "A05")
    run.run(minutes=50)
    correction.release()
    run.run(minutes=40)
    assert not run.lacks(start, start + 10 * MINUTE)


def test_values_that_turn_up_inside_a_silence_are_read(story):
    run = story().soap(**SLOW)
    point, start = run.points[0], run.began.replace(minute=0) + 2 * HOUR
    run.world.kill_meter(point, start - 2 * HOUR, start, absent=True)
    correction = run.world.hold_back(point, start, start + HOUR, "A02")
    run.world.kill_meter(point, start + HOUR, start + 30 * HOUR, absent=True)
    run.run(hours=5)
    correction.release()
    run.run(hours=5)
    assert not run.lacks(start, start + HOUR)


def test_a_meter_that_comes_back_is_noticed_during_a_backlog(story):
    run = story().soap(group=1, **SLOW)
    back = run.began.replace(minute=0) + 23 * HOUR
    run.world.kill_meter(run.points[0], run.began, back, absent=True)
    run.run(hours=2)
    run.outage(hours=20)
    run.run(hours=2.5)
    assert run.lacks(run.began, points=run.points[1:])
    assert not run.lacks(run.now - 80 * MINUTE, points=run.points[:1])


def test_a_dead_meters_steps_in_an_outage_are_named_missing(story):
    run = story().soap(group=1, **SLOW)
    run.world.kill_meter(run.points[0], run.began, run.began + 30 * HOUR, absent=True)
    run.run(hours=2)
    run.outage(hours=5)
    run.run(hours=4)
    assert {cause for *_, cause in run.gaps(run.points[0])} == {"missing"}


def test_steps_set_aside_by_chance_do_not_wait_for_a_backlog(story):
    run = story().soap(**SLOW)
    run.run(hours=1)
    run.outage(hours=25)
    bad = run.began.replace(minute=0) + 2 * HOUR
    window, end = (bad, bad + 10 * MINUTE), run.now + HOUR
    run.faults.spoil("soap", Fault.status(500), window=window, end=end)
    while not any(each.point is None for each in run.situation().memory.obstacles):
        run.run(minutes=1)
        assert run.now < end
    run.faults.clear()
    run.run(minutes=20)
    assert not run.lacks(*window)


def test_history_that_can_be_saved_goes_before_the_rest():
    fleet = Fleet(1400, history=36 * 60, scale=100)
    fleet.run(36 * HOUR)
    recent = range(fleet.began - 20 * 60, fleet.began, 30)
    assert all(step in held for held in fleet.held.values() for step in recent)


def test_spare_calls_review_a_step_once_more_before_it_expires(story):
    run = story(points=1).soap(**SLOW)
    run.run(hours=1)
    run.outage(hours=13)
    run.run(hours=22)
    asking = [call for call in run.log if to_minute(run.began) in range(*call.window)]
    assert asking[-1].started_at > run.began + 33 * HOUR


def test_spare_calls_go_to_the_meters_that_are_alive():
    assert planner.lag(100, hours=2, dead=3) <= 0.8


def test_a_stalled_provider_gets_every_spare_call(story):
    run = story().soap()
    run.run(hours=1)
    run.world.publish_late(5 * HOUR, since=run.now)
    run.run(hours=4)
    assert max(b.started_at - a.started_at for a, b in pairwise(run.log)) < 2 * MINUTE


def test_live_reading_goes_on_during_a_backlog(story):
    run = story().soap(**SLOW)
    run.run(hours=1)
    run.outage(hours=25)
    run.run(hours=2)
    assert run.lacks(run.began)
    assert run.lag(run.now - HOUR) <= 15 * MINUTE


def test_the_search_for_a_bad_point_does_not_wait():
    fleet = Fleet(1000, scale=10)
    fleet.run(HOUR)
    fleet.failing = {"P0061"}
    fleet.run(30 * MINUTE)
    assert [obstacle.point for obstacle in fleet.situation.memory.obstacles] == ["P0061"]


def test_fresh_values_go_before_the_last_review():
    fleet = Fleet(800, scale=100)
    fleet.run(35 * HOUR)
    fleet.lags = []
    fleet.run(3 * HOUR)
    assert median(fleet.lags) <= 6.5
