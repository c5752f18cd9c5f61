"""Each meter is followed at its own delay."""

from dataclasses import replace

from collector.model.time import Window, to_minute
from collector.rte.planning import live
from collector.rte.planning.answers import after_answer
from collector.rte.planning.coverage import Heard
from collector.rte.planning.memory import Frontier
from collector.rte.planning.needs import Reason, call_for
from collector.simulator import Fault, SoapRules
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


def test_a_meter_that_comes_back_is_found_though_the_provider_has_become_late(story):
    run = story()
    back = run.began + 7 * HOUR
    run.world.kill_meter(run.points[1], run.began + HOUR, back, absent=True)
    run.world.publish_late(3 * HOUR, since=run.began + 2 * HOUR)
    run.soap(resolution="PT10M", recheck=["100h"]).run(hours=11.5)
    assert run.lag(back, run.points[1:]) <= 10 * MINUTE


def test_a_meter_that_died_during_an_outage_is_not_taken_for_a_late_one(story):
    run = story().soap(resolution="PT10M")
    run.run(hours=1)
    run.world.kill_meter(run.points[1], run.now + HOUR, run.now + 38 * HOUR, absent=True)
    run.outage(hours=35.5)
    run.run(hours=3.5)
    assert run.situation().memory.frontiers[run.points[1]].delay < 60
    assert run.lag(run.began + 2 * HOUR) <= 10 * MINUTE


def test_the_search_for_a_last_value_goes_round_steps_that_are_set_aside(story):
    run = story()
    run.world.publish_late(2 * HOUR)
    run.rest(history="3h", resolution="PT10M").run(hours=1)
    bad = run.now + 3 * HOUR, run.now + 9 * HOUR
    run.faults.spoil("rest", Fault.status(500), window=bad)
    run.outage(hours=10)
    run.run(hours=3)
    assert not run.lacks(run.began, bad[0] - HOUR)
    assert run.lag(bad[1] + HOUR) <= 10 * MINUTE


def test_values_that_another_source_stored_are_no_clue_to_the_delay(story):
    """The newest value of such a point was never seen to come."""
    run = story().soap()
    run.run(seconds=5)
    s = run.situation()
    now, (known, sought) = s.present, s.coverage.points
    frontiers = {known: Frontier(now - 600, 35), sought: Frontier(now - 600, 35, now - 40)}
    s = s.remembering(frontiers=frontiers)
    assert all(need.end <= now for need in live.needs(s, 0, backing_off=0))


def test_a_live_call_that_shows_nothing_is_not_made_again_at_once(story):
    run = story().soap()
    run.run(hours=1)
    s = run.situation()
    old = call_for(Reason.STALLED, Window(s.present - 90, s.present - 60), tuple(run.points))
    s = replace(s, now=s.now + HOUR)
    assert list(live.needs(s, 5, backing_off=0))
    s = replace(s, coverage=after_answer(s, old, dict.fromkeys(run.points, Heard(0, 0, {}))))
    assert not list(live.needs(s, 5, backing_off=0))


def test_a_very_late_meter_of_a_perimeter_is_found_before_any_history_is_read(story):
    run = story()
    run.world.publish_late(24 * HOUR, point=run.points[0])
    run.soap(points=[], history="36h", resolution="PT10M").run(seconds=90)
    assert run.points[0] in run.situation().coverage.points


def test_a_meter_that_died_soon_after_a_pause_keeps_its_delay(story):
    run = story(points=1).soap(resolution="PT10M")
    run.run(hours=1)
    point, paused = run.points[0], run.now
    run.world.kill_meter(point, paused + HOUR / 6, paused + 20 * HOUR)
    run.world.publish_late(HOUR, since=paused - HOUR / 4)
    run.run(minutes=40)
    run.outage(hours=8)
    run.run(hours=1)
    assert run.situation().memory.frontiers[point].delay < 90


def test_a_meter_that_comes_back_is_found_though_the_provider_has_become_prompt(story):
    run = story()
    run.world.publish_late(3 * HOUR)
    run.world.publish_late(0 * HOUR, since=run.began + 4 * HOUR)
    back = run.began + 7 * HOUR
    run.world.kill_meter(run.points[1], run.began - HOUR, back, absent=True)
    run.soap(resolution="PT10M").run(hours=8)
    assert run.lag(back, run.points[1:]) <= 10 * MINUTE


def test_a_late_perimeter_that_is_read_a_step_at_a_time_is_not_sought_again_and_again(story):
    run = story(points=6, soap=SoapRules(max_values=2 * 4 * 3))
    run.world.publish_late(HOUR)
    run.soap(points=[], group=2, resolution="PT10M", call_interval="121s").run(hours=2)
    run.outage(hours=10)
    run.run(hours=5)
    assert sum(call.reason == Reason.DELAY for call in run.log) <= 20


def test_a_delay_that_has_passed_is_noticed_though_windows_are_full(story):
    run = story(points=28)
    run.world.publish_late(4 * HOUR)
    run.world.publish_late(0 * HOUR, since=run.began + 3 * HOUR)
    run.soap(group=1, history="0h", resolution="PT10M").run(hours=6)
    newest = run.store.newest().values()
    assert min(newest) > to_minute(run.now - 1.5 * HOUR)


def test_a_late_meter_that_publishes_hourly_is_not_sought_every_hour(story):
    run = story()
    run.world.publish_late(204 * MINUTE)
    for meter in run.world.meters.values():
        meter.sends_every = 60
    run.soap(resolution="PT5M", call_interval="121s", history="6h").run(hours=2)
    run.outage(hours=30)
    run.run(hours=1)
    run.log.clear()
    run.run(hours=5)
    assert sum(call.reason == Reason.DELAY for call in run.log) <= 5


def test_a_provider_that_has_stopped_is_watched_more_closely_than_one_meter_that_has(story):
    run = story().soap()
    run.run(minutes=5)
    s = run.situation()
    stopped = s.present - 600
    stalled = Frontier(stopped, 10, stopped, read_at=s.instant, moved_at=stopped + 10)
    for others_moved_at, wait in (stalled.moved_at, 30), (s.instant, 120):
        due_at = live.due_time(s.remembering(moved_at=others_moved_at), stalled, 5, 1 / 4)
        assert due_at == s.instant + wait


def test_a_dead_meter_takes_few_calls_from_a_backlog(story):
    run = story().soap(call_interval="181s")
    run.world.kill_meter(run.points[1], run.began + HOUR, run.began + 30 * HOUR)
    run.run(hours=3)
    run.outage(hours=20)
    run.run(hours=2)
    assert sum(call.reason == Reason.SILENT for call in run.log) <= 5


def test_a_late_meter_that_has_died_is_missed_at_the_delay_of_the_others(story):
    run = story(points=3)
    late = run.points[0]
    run.world.publish_late(8 * HOUR, point=late)
    run.world.kill_meter(late, run.began - 7 * HOUR, run.began + 30 * HOUR, absent=True)
    run.soap(resolution="PT10M", history="10h").run(hours=4)
    assert {cause for *_, cause in run.gaps(late)} == {"missing"}


def test_a_late_meter_that_comes_back_as_late_is_found_within_the_hour(story):
    run = story(points=3)
    late, back = run.points[0], run.began - HOUR
    run.world.publish_late(8 * HOUR, point=late)
    run.world.kill_meter(late, run.began - 7 * HOUR, back, absent=True)
    run.soap(resolution="PT10M", history="10h").run(hours=8.5)
    assert run.store.newest()[late] >= to_minute(back)
