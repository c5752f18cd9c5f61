"""Each meter is followed at its own delay."""

from collector.simulator import SoapRules
from tests.system.simulation.story import HOUR, MINUTE


def test_a_meter_that_comes_back_on_time_does_not_wait_for_a_late_one(story):
    run = story()
    late, prompt = run.points
    run.world.publish_late(4 * HOUR, point=late)
    run.world.kill_meter(prompt, run.began - 9 * HOUR, run.began + HOUR, recovers=True)
    run.soap(history="6h", resolution="PT10M").run(hours=1)
    assert run.situation().memory.frontiers[late].delay > 4 * 60
    run.run(hours=2)
    assert run.lag(run.began + HOUR, [prompt]) <= 10 * MINUTE
    run.run(hours=3)
    assert run.lag(run.began, [late]) <= 30 * MINUTE


def test_a_late_meter_in_a_perimeter_too_large_for_one_call_is_found_at_the_start(story):
    run = story(points=4, soap=SoapRules(max_values=2 * 4 * 3))
    run.world.publish_late(20 * HOUR, point=run.points[0])
    run.soap(points=[], group=2, history="36h", resolution="PT10M").run(hours=1)
    assert run.points[0] in run.blamed()


def test_the_frontier_is_found_though_a_repairer_stores_each_value_first(story):
    run = story(points=1)
    run.world.publish_late(2 * HOUR, since=run.began + HOUR)
    run.both(resolution="PT10M").run(hours=4)
    assert run.situation("soap").memory.frontiers[run.points[0]].delay >= 2 * 60
    assert run.made(source="rest")[-1].started_at < run.now - 10 * MINUTE


def test_rest_finds_a_late_frontier_behind_hours_that_are_never_published(story):
    run = story(points=1)
    run.world.publish_late(6 * HOUR, since=run.began + HOUR)
    run.world.kill_meter(run.points[0], run.began, run.began + 3 * HOUR, absent=True)
    run.rest(resolution="PT10M", recheck=["100h"]).run(hours=10)
    assert run.lag(run.began) <= 15 * MINUTE
