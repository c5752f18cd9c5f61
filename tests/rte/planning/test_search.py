"""The search for a cause is not misled by chance, by an outage, or by its own choice of calls."""

from dataclasses import replace

import pytest

from collector.model import calls
from collector.model.calls import CallFailure
from collector.model.time import FOREVER, Window
from collector.rte.planning import obstacles, retries, strikes
from collector.rte.planning.ceiling import Ceiling
from collector.rte.planning.failures import after_failure
from collector.rte.planning.memory import Obstacle, Suspicion
from collector.rte.planning.needs import Reason, call_for
from collector.rte.planning.planner import next_call
from collector.simulator import Fault
from tests.system.simulation.character import NO_DATA
from tests.system.simulation.story import HOUR, MINUTE

SLOW = {"resolution": "PT10M", "call_interval": "181s"}


def memory(run, source=None):
    return run.situation(source).memory


def until_a_call_is_split(run):
    for _ in range(100):
        run.run(seconds=20)
        if any(found.strikes > 1 for found in memory(run).live_suspects.values()):
            return
    pytest.fail("no call was split")


@pytest.mark.parametrize("bad", [0, 1])
def test_a_bad_point_is_found_even_if_it_is_chosen_as_the_witness(story, bad):
    run = story().soap(resolution="PT10M")
    run.run(minutes=20)
    run.faults.spoil("soap", Fault.status(500), point=run.points[bad])
    run.run(minutes=40)
    assert run.blamed() == {run.points[bad]}


def test_a_control_that_is_refused_for_its_mandate_shows_that_the_provider_is_up(story):
    run = story()
    run.world.set_mandate(run.points[1], end=run.began - 2 * HOUR)
    run.faults.slow("rest", 70 / (10 * 60))
    run.rest(history="2d", resolution="PT10M").run(hours=3)
    assert not run.lacks(run.began - 47 * HOUR, points=run.points[:1])


def test_an_outage_that_starts_during_a_search_leaves_no_point_blamed(story):
    run = story(points=4).soap(resolution="PT10M")
    run.run(minutes=20)
    run.faults.spoil("soap", Fault.status(500), point=run.points[3], end=run.now + HOUR)
    until_a_call_is_split(run)
    run.faults.during("soap", Fault.status(503), run.now, run.now + 2 * HOUR)
    run.run(minutes=110)
    assert run.blamed() == set()
    run.run(minutes=40)
    assert not run.lacks(run.began)


def test_calls_stay_large_if_one_as_large_is_answered_during_the_search(story):
    run = story(points=4).soap(group=2, resolution="PT10M")
    run.run(minutes=20)
    run.faults.spoil("soap", Fault.status(500), point=run.points[0])
    until_a_call_is_split(run)
    run.faults.clear()
    run.run(minutes=5)
    assert not memory(run).live_suspects
    assert memory(run).volume.too_large is None


def test_a_wait_that_the_provider_asks_for_starts_no_search(story):
    run = story().soap()
    run.faults.queue("soap", Fault.ban(120, 503), times=4)
    run.run(minutes=20)
    assert [call.outcome for call in run.log[:5]] == ["failed"] * 4 + ["ok"]
    assert len(run.made("probe")) <= 2
    assert (memory(run).live_suspects, memory(run).obstacles) == ({}, ())


def test_a_late_meter_that_drew_no_data_is_taken_back_once_it_has_values(story):
    run = story(points=3).soap(**SLOW)
    late = run.points[1]
    run.world.publish_late(8 * HOUR, since=run.began + HOUR, point=late)
    run.faults.spoil("soap", NO_DATA, point=late, start=run.began + HOUR, end=run.began + 3 * HOUR)
    run.run(hours=2.9)
    assert [obstacle.point for obstacle in memory(run).obstacles] == [late]
    run.run(hours=11)
    assert run.lag(run.began, [late]) <= HOUR
    assert not memory(run).obstacles


def test_an_unknown_point_that_spoils_the_survey_costs_a_call_an_hour_and_shows(story):
    run = story().soap(points=[], history="36h", **SLOW)
    run.run(hours=6)
    run.faults.spoil("soap", NO_DATA, point=run.world.add_point(), unnamed_too=True)
    run.run(hours=8)
    assert any("goes unnoticed" in problem.text for problem in run.problems())
    assert not run.lacks(run.began, points=run.points)
    surveys = [call for call in run.log if not call.points and call.window.minutes == 10]
    assert sum(call.started_at > run.now - 4 * HOUR for call in surveys) <= 4


def test_a_repairer_on_standby_tries_a_bad_point_ever_less_often(story):
    run = story().both(**SLOW)
    run.run(hours=1)
    run.faults.spoil("rest", Fault.drop(), point=run.points[1])
    run.outage(hours=40)
    run.run(hours=12)
    assert not run.lacks(run.began, points=run.points[:1])
    run.log.clear()
    run.run(hours=6)
    assert 0 < len(run.made(source="rest")) <= 7


def test_a_refused_points_retry_does_not_pass_for_an_outage(story):
    run = story().soap(**SLOW)
    refusal, alone = Fault.code("SPEED_DATACPT_F23"), Fault.code("SPEED_DATACPT_F16")
    run.faults.spoil("soap", refusal, point=run.points[1], alone=alone)
    run.run(hours=1)
    run.faults.during("soap", Fault.status(503), run.now, run.now + 2 * HOUR)
    run.run(hours=4)
    assert not run.lacks(run.began, points=run.points[:1])


@pytest.mark.parametrize("fault", [Fault.status(500), NO_DATA], ids=["error", "no data"])
def test_a_bad_point_is_set_aside_whole_though_the_provider_is_late(story, fault):
    run = story()
    run.world.publish_late(5 * HOUR)
    run.soap(history="7h", **SLOW).run(hours=3)
    run.faults.spoil("soap", fault, point=run.points[1], end=run.now + 5 * HOUR)
    run.run(hours=2)
    run.log.clear()
    run.run(hours=3)
    assert sum(run.points[1] in call.points for call in run.log) <= 4
    run.run(hours=4)
    assert not memory(run).obstacles
    assert run.lag(run.began - 6 * HOUR) <= 15 * MINUTE


def test_a_403_for_one_point_is_not_taken_for_a_lost_subscription_for_long(story):
    run = story().rest(resolution="PT10M")
    run.run(minutes=20)
    run.faults.spoil("rest", Fault.status(403), point=run.points[1])
    run.run(hours=2)
    assert run.blamed() == {run.points[1]}
    assert run.lag(run.began, run.points[:1]) <= 10 * MINUTE


def test_a_point_whose_old_steps_fail_does_not_spoil_the_others_window_after_window(story):
    run = story(points=3)
    past = run.began - 40 * HOUR, run.began - 2 * HOUR
    run.faults.spoil("soap", Fault.status(500), point=run.points[2], window=past)
    run.soap(history="12h", resolution="PT10M").run(hours=2)
    assert sum(call.outcome == "failed" and len(call.points) > 1 for call in run.log) <= 3
    assert not run.lacks(run.began - 11 * HOUR, points=run.points[:2])


def test_a_strict_quota_is_learned_though_a_call_that_is_turned_away_does_not_count(story):
    run = story()
    run.simulator.quota.unstated["soap"] = 1.5 * MINUTE
    run.soap(resolution="PT10M").run(hours=2)
    run.log.clear()
    run.run(hours=2)
    assert sum(call.outcome != "throttled" for call in run.log) > 0.85 * len(run.log)


def test_an_hour_of_new_steps_that_fail_is_blamed_on_no_point_and_no_size(story):
    run = story(points=5).soap(resolution="PT5M")
    run.run(hours=1)
    bad = run.now.replace(minute=0, second=0) + HOUR
    run.faults.spoil("soap", Fault.truncate(), window=(bad, bad + 1.5 * HOUR))
    run.run(hours=2)
    assert {obstacle.point for obstacle in memory(run).obstacles} == {None}
    assert run.situation().group == 100
    run.run(hours=2)
    assert not run.lacks(run.began, bad)
    assert run.lag(bad + 1.5 * HOUR) <= 10 * MINUTE
    assert sum(call.outcome == "unreadable" for call in run.log) <= 25


def test_steps_that_are_set_aside_are_tried_though_every_point_has_a_bad_past(story):
    run = story(points=1)
    past = run.began - 40 * HOUR, run.began - 2 * HOUR
    run.faults.spoil("soap", Fault.status(500), point=run.points[0], window=past)
    run.soap(history="6h", **SLOW).run(hours=2)
    run.faults.spoil("soap", Fault.drop(), window=(run.now, run.now + HOUR), end=run.now + 2 * HOUR)
    run.run(hours=5)
    assert not run.lacks(run.began)


def test_a_joiner_that_empties_the_perimeters_replies_hides_no_point_after_a_long_outage(story):
    run = story().soap(points=[], resolution="PT10M")
    run.run(hours=1)
    run.faults.spoil("soap", NO_DATA, point=run.world.add_point(), unnamed_too=True)
    run.outage(hours=40)
    back = run.now
    run.run(hours=4)
    assert not run.lacks(back - 24 * HOUR, points=run.points)


def test_a_point_that_fails_only_where_it_has_values_is_tried_at_growing_waits(story):
    run = story()
    run.world.publish_late(2 * HOUR, point=run.points[1])
    run.faults.spoil("soap", Fault.truncate(), point=run.points[1])
    run.soap(resolution="PT10M", history="36h").run(hours=4)
    run.log.clear()
    run.run(hours=3)
    assert sum(call.outcome == "unreadable" for call in run.log) <= 20


def test_an_outage_ends_though_the_only_point_that_was_trusted_still_fails(story):
    run = story(points=3).soap(resolution="PT10M")
    run.run(hours=1)
    for point in run.points[:2]:
        run.faults.spoil("soap", Fault.status(500), point=point, end=run.now + 3 * HOUR)
    run.run(hours=2)
    assert run.blamed() == set(run.points[:2])
    run.outage(hours=36)
    run.faults.spoil("soap", Fault.status(403), point=run.points[2])
    run.run(hours=4)
    assert run.lag(run.now - 2 * HOUR, run.points[:2]) <= 30 * MINUTE


def test_steps_set_aside_for_a_point_hide_no_limit_on_size(story):
    run = story(points=3).soap(resolution="PT10M")
    run.run(hours=1)
    s = run.situation()
    own = Obstacle(run.points[0], Window(s.present - 60, s.present - 30), "", s.instant)
    s = s.remembering(obstacles=(own,), volume=Ceiling(proven=60))
    call = call_for(Reason.REVIEW, Window(s.present - 800, s.present - 770), tuple(run.points))
    s = strikes.after_failure(s, call, "timeout", blames_a_point=False, is_empty=False)
    assert s.memory.volume.strikes == (90,)


def test_promised_steps_set_aside_are_urgent_once_they_have_begun_to_expire(story):
    run = story().soap(resolution="PT10M")
    run.run(minutes=5)
    run.outage(hours=40)
    s = run.situation()
    expiring = Obstacle(None, Window(s.oldest - 60, s.oldest + 60), "", s.instant, retries=1)
    assert retries.first_tries(s.remembering(obstacles=(expiring,)))


def test_one_points_bad_past_hides_no_other_points_mandate(story):
    run = story(points=3)
    past = run.began - 60 * HOUR, run.began - 10 * HOUR
    run.faults.spoil("rest", Fault.status(500), point=run.points[0], window=past)
    for point in run.points[1:]:
        run.world.set_mandate(point, start=run.began - 5 * HOUR)
    run.rest(history="60h", resolution="PT10M").run(hours=4)
    assert {cause for *_, cause in run.gaps(run.points[1])} == {"refused"}


def test_steps_that_were_falsely_said_to_have_no_data_are_read_before_they_expire(story):
    run = story().soap(points=[], resolution="PT10M")
    run.run(hours=1)
    run.faults.during("soap", Fault.status(503), run.now, run.now + 40 * HOUR)
    run.faults.spoil("soap", NO_DATA, point=run.points[1], unnamed_too=True)
    back = run.now + 40 * HOUR
    run.run(hours=44)
    assert not run.lacks(back - 35 * HOUR, points=run.points[:1])


def test_a_late_meter_is_tried_again_where_it_should_have_values(story):
    run = story()
    run.world.publish_late(6 * HOUR, point=run.points[0])
    run.soap(resolution="PT10M", history="8h").run(hours=1)
    bad = run.now - 6 * HOUR, run.now - 2 * HOUR
    run.faults.spoil("soap", Fault.status(500), point=run.points[0], window=bad)
    run.run(hours=1)
    run.log.clear()
    run.run(hours=2)
    assert sum(call.outcome == "failed" for call in run.log) <= 4
    run.run(hours=4)
    assert run.lag(bad[1], run.points[:1]) <= 30 * MINUTE


def test_a_suspect_is_set_aside_though_other_calls_often_fail_by_chance(story):
    run = story().soap(resolution="PT10M")
    run.run(hours=1)
    s, code = run.situation(), run.points[0]
    s = s.remembering(answered_share=0.8, past_suspects={code: Suspicion(2, 1)})
    call = call_for(Reason.REVIEW, Window(s.present - 90, s.present - 60), (code,))
    timeout = CallFailure(calls.Fault.UNAVAILABLE, "timeout", "no reply")
    assert [each.point for each in after_failure(s, call, timeout).memory.obstacles] == [code]


def test_a_point_that_empties_its_groups_replies_is_found_before_any_has_a_value(story):
    run = story(points=4)
    run.faults.spoil("soap", NO_DATA, point=run.points[3])
    run.soap(group=2, resolution="PT10M", history="36h").run(hours=1)
    assert run.points[2] in run.store.newest()


def test_a_retry_that_an_outage_put_off_is_made_as_soon_as_that_ends(story):
    run = story().soap(resolution="PT10M")
    run.run(minutes=20)
    down = run.now + 3 * HOUR
    run.faults.spoil("soap", Fault.status(500), point=run.points[1], end=down)
    run.faults.during("soap", Fault.status(503), down, down + 4 * HOUR)
    run.run(hours=5)
    run.log.clear()
    while not any(call.reason == Reason.RETRY for call in run.log):
        run.run(minutes=1)
    run.faults.clear()
    run.run(minutes=15)
    assert not memory(run).obstacles


def test_steps_that_fail_for_all_are_not_tried_with_a_meter_that_has_yet_to_publish_them(story):
    run = story(points=3)
    run.world.publish_late(6 * HOUR, point=run.points[0])
    run.soap(resolution="PT10M", history="8h").run(hours=1)
    s = run.situation()
    bad = Obstacle(None, Window(s.present - 120, s.present - 90), "", s.instant)
    suspects = dict.fromkeys(run.points[1:], Suspicion(3, 1))
    for tries in range(4):
        aside = s.remembering(obstacles=(bad._replace(retries=tries),), past_suspects=suspects)
        [need] = retries.first_tries(aside) or retries.narrowing(replace(aside, now=s.now + HOUR))
        assert need.points != (run.points[0],)


def test_retries_back_off_more_slowly_where_calls_often_fail_by_chance(story):
    run = story().soap(resolution="PT10M")
    run.run(minutes=5)
    s = run.situation()
    aside = Obstacle(run.points[0], Window(0, FOREVER), "", s.instant, retries=4)
    assert retries.retry_at(s, aside) == s.instant + 60
    assert retries.retry_at(s.remembering(answered_share=0.7), aside) < s.instant + 5


def test_a_long_bad_past_is_narrowed_down_only_once_its_end_is_known(story):
    run = story()
    past = run.began - 40 * HOUR, run.began - 12 * HOUR
    run.faults.spoil("soap", Fault.status(500), point=run.points[1], window=past)
    run.soap(resolution="PT5M", history="36h").run(hours=6)
    assert not run.lacks(past[1])
    assert sum(call.outcome == "failed" for call in run.log) <= 35


def test_one_chance_failure_does_not_keep_the_tries_of_a_long_stretch_short(story):
    run = story().soap(resolution="PT5M")
    run.run(minutes=5)
    s = run.situation()
    aside = Obstacle(run.points[0], Window(s.present - 900, s.present - 60), "", 0, retries=3)
    s = s.remembering(obstacles=(aside,))
    call = call_for(Reason.RETRY, retries.window_for(s, aside), (aside.point,))
    [left] = obstacles.after_answer(s, call, call.points).memory.obstacles
    assert (call.window.minutes, retries.minutes_to_try(s, left)) == (15, 30)


def test_new_steps_that_are_set_aside_for_all_do_not_wait_behind_a_backlog(story):
    run = story().soap(resolution="PT5M")
    run.run(hours=1)
    run.outage(hours=20)
    run.run(minutes=5)
    s = run.situation()
    aside = Obstacle(None, Window(s.present - 60, s.present - 30), "", s.instant, retries=2)
    assert next_call(s.remembering(obstacles=(aside,), live_share=1)).reason == Reason.RETRY


def test_an_outage_is_told_from_a_bad_call_within_minutes_and_slows_the_calls(story):
    run = story(points=4).soap(resolution="PT10M")
    run.run(minutes=20)
    run.faults.during("soap", Fault.status(500), run.now, run.now + 2 * HOUR)
    run.log.clear()
    run.run(hours=1)
    assert len(run.log) <= 20
    assert not memory(run).obstacles
