from itertools import pairwise

import pytest

from collector.model.time import to_minute
from collector.simulator import Fault, Publication
from tests.system.simulation.story import HOUR, MINUTE

SLOW = {"resolution": "PT10M", "call_interval": "181s"}
"""The same policy in a third of the calls, for stories that last days."""


def held_back(run, quality="A02"):
    start = run.began.replace(minute=0) + HOUR
    return start, run.world.hold_back(run.points[0], start, start + 10 * MINUTE, quality)


def rereads_of(run, start):
    return [c.started_at for c in run.made("recheck") if to_minute(start) in range(*c.window)]


def test_a_doubtful_step_is_read_again_less_and_less_often_until_it_settles(story):
    run = story().soap(resolution="PT5M")
    start, correction = held_back(run, "A05")
    run.run(hours=6)
    assert run.gaps(run.points[0]) == [(to_minute(start), to_minute(start) + 10, "incomplete")]
    waits = [later - earlier for earlier, later in pairwise(rereads_of(run, start))]
    assert 3 <= len(waits) <= 6
    assert waits == sorted(waits)
    correction.release()
    run.run(hours=7)
    assert not run.lacks(run.began)


def test_recheck_sets_the_waits_and_its_last_one_repeats(story):
    run = story().soap(resolution="PT5M", recheck=["10m", "1h"])
    start, _ = held_back(run)
    run.run(hours=5)
    waits = [later - earlier for earlier, later in pairwise(rereads_of(run, start))]
    assert len(waits) >= 2
    assert all(HOUR <= wait < HOUR + 5 * MINUTE for wait in waits)


def test_a_doubtful_step_gets_a_last_chance_before_it_expires(story):
    run = story(points=1).soap(recheck=["100h"], **SLOW)
    _, correction = held_back(run)
    run.run(hours=33)
    correction.release()
    run.run(hours=3)
    assert not run.lacks(run.began)


def test_where_nothing_expires_an_outage_only_delays_the_last_chance(story):
    run = story(points=1).rest(recheck=["100h"], **SLOW)
    _, correction = held_back(run)
    run.run(hours=16)
    correction.release()
    run.outage(hours=50)
    run.run(hours=1)
    assert not run.lacks(run.began)


def test_a_meter_that_comes_back_has_its_hole_read_at_once(story):
    run = story().soap(recheck=["100h"], **SLOW)
    run.world.kill_meter(run.points[0], run.began, run.began + 4 * HOUR, recovers=True)
    run.run(hours=4)
    assert run.state(run.points[0]) == "silent"
    run.run(hours=1.5)
    assert run.state(run.points[0]) == "active"
    assert not run.lacks(run.began)


def test_rest_reads_all_the_hole_of_a_meter_that_was_dead_for_days(story):
    run = story(points=1).rest(history="4d", **SLOW)
    run.world.kill_meter(run.points[0], run.began - 80 * HOUR, run.began + HOUR, recovers=True)
    run.run(hours=3)
    assert not run.lacks(run.began - 90 * HOUR)


def test_a_valid_value_that_is_revised_silently_is_caught_at_13_hours(story):
    run = story(points=1, publication=Publication(revised_share=0.3)).soap(**SLOW)
    run.run(hours=12)
    assert run.lacks(run.began, run.began + 2 * HOUR)
    run.run(hours=4)
    assert not run.lacks(run.began, run.began + 2 * HOUR)


def test_a_clock_that_is_ahead_brings_no_review_forward(story):
    run = story(points=1).soap(**SLOW)
    run.run(hours=11)
    run.clock.error = run.database_clock.error = 3 * HOUR
    run.run(hours=1)
    [point] = run.situation().points
    assert point.reviewed <= to_minute(run.now - 13 * HOUR)


@pytest.mark.parametrize("hole", [30 * MINUTE, 10 * MINUTE], ids=["dead meter", "patchy meter"])
def test_steps_that_stay_doubtful_leave_the_review_its_calls(story, hole):
    run = story(publication=Publication(revised_share=0.3)).soap(**SLOW)
    for half_hour in range(60):
        start = run.began.replace(minute=0) + half_hour * 30 * MINUTE
        run.world.hold_back(run.points[0], start, start + hole, "A02")
    run.run(hours=28)
    assert not run.lacks(run.began, run.began + 13 * HOUR, run.points[1:])


def test_rest_reviews_what_it_read_before_a_long_outage(story):
    run = story(points=1, publication=Publication(revised_share=0.3)).rest(**SLOW)
    run.run(hours=3)
    run.outage(hours=60)
    run.run(hours=1)
    assert not run.lacks(run.began, run.began + 40 * HOUR)


def test_a_review_that_fails_is_made_later_and_never_skipped(story):
    run = story(points=1, publication=Publication(revised_share=0.5)).soap(**SLOW)
    run.run(hours=3)
    run.outage(hours=14)
    run.run(minutes=1)
    run.faults.randomly("soap", Fault.status(503), 0.5, end=run.now + 14 * HOUR)
    run.run(hours=17)
    assert not run.lacks(run.began, run.began + 3 * HOUR)


def test_no_data_settles_nothing(story):
    run = story().soap()
    run.faults.during("soap", Fault.code("SPEED_DATACPT_F08"), run.now, run.now + HOUR)
    run.run(minutes=59)
    assert {call.outcome for call in run.log} == {"empty"}
    assert run.gaps(run.points[0])
    run.run(hours=1)
    assert not run.lacks(run.began - HOUR)


def test_a_recent_correction_does_not_wait_for_the_hole_of_a_meter_that_came_back(story):
    run = story().soap(history="30h", **SLOW)
    back = run.began.replace(minute=0) + 6 * HOUR
    run.world.kill_meter(run.points[0], back - 30 * HOUR, back, recovers=True)
    correction = run.world.hold_back(run.points[1], back, back + 10 * MINUTE, "A05")
    run.run(seconds=(back + 50 * MINUTE - run.now).total_seconds())
    correction.release()
    run.run(minutes=45)
    assert run.lacks(back - 30 * HOUR, back, run.points[:1])
    assert not run.lacks(back, back + 10 * MINUTE)


def test_a_point_that_was_set_aside_is_still_owed_its_reviews(story):
    run = story().rest(resolution="PT10M", call_interval="181s")
    run.run(hours=3)
    run.faults.spoil("rest", Fault.drop(), point=run.points[1], end=run.now + 16 * HOUR)
    run.run(hours=16)
    run.log.clear()
    run.run(hours=4)
    reviews = [call for call in run.made("recheck") if run.points[1] in call.points]
    assert any(call.window.start <= to_minute(run.began) for call in reviews)
