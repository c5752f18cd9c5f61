from datetime import timedelta

import pytest

from benchmarks import planner
from benchmarks.fleet import Fleet
from collector.model.spans import Spans
from collector.model.time import Window, to_minute
from collector.rte.planning import backlog, forecast
from collector.rte.planning.answers import after_answer
from collector.rte.planning.enrolment import request
from collector.rte.planning.needs import Need, Reason, call_for
from collector.rte.planning.packing import pack
from collector.simulator import SoapRules
from tests.system.simulation.story import HOUR, MINUTE


def test_steps_about_to_expire_come_even_before_live_reading(story):
    run = story().soap()
    run.run(hours=1)
    run.outage(hours=35.25)
    run.run(minutes=100)
    assert run.log[0].purpose == "backfill"
    assert "live" in {call.purpose for call in run.log[:4]}
    assert not run.lacks(run.began)


def test_the_past_of_a_new_point_is_neither_guarded_nor_counted_as_lost(story):
    run = story().soap(history="36h")
    run.run(seconds=30)
    assert [call.purpose for call in run.log] == ["live"]
    assert forecast.measure(run.situation(), "promised").slack > 30 * 60
    run.outage(hours=3)
    run.run(minutes=5)
    assert run.situation().coverage.expired_values == 0


def test_a_new_points_past_that_is_too_near_expiry_to_ask_for_is_no_gap(story, url):
    run = story(url, points=1, quota=timedelta(milliseconds=100))
    run.soap(history="36h", call_interval="100ms")
    while not run.log:
        run.run(milliseconds=50)
    run.outage(minutes=1)
    run.run(seconds=15)
    assert forecast.measure(run.situation()).calls == 0
    assert run.gaps(run.points[0]) == []


def test_what_expires_in_a_long_outage_is_named_and_counted(story):
    run = story(points=1).soap(resolution="PT5M")
    run.run(hours=1)
    run.outage(hours=40)
    run.run(hours=2)
    ((start, end, cause),) = run.gaps(run.points[0])
    lost = run.lacks(run.began)
    assert cause == "expired"
    assert {to_minute(row.ts) for row in lost} == set(range(start, end, 5))
    assert run.situation().coverage.expired_values == len(lost)
    assert 4 * 60 < end - start <= 4 * 60 + 45


def test_a_recent_hole_does_not_wait_behind_a_long_history(story):
    run = story(points=1).rest(history="400d", resolution="PT10M")
    run.run(minutes=3)
    run.outage(hours=5)
    run.run(minutes=4)
    assert not run.lacks(run.began)


def test_a_range_that_is_wanted_again_does_not_displace_live_reading(story):
    run = story().soap(history="36h", resolution="PT10M")
    run.run(hours=2)
    run.outage(hours=34)
    run.run(hours=2)
    run.outage(minutes=10)
    s = run.situation()
    wanted = Spans.of(s.oldest + 10, s.oldest + 130)
    run.workers["soap"].cycle.ledger.update(lambda coverage: request(coverage, run.points, wanted))
    run.run(minutes=8)
    assert run.log[0].purpose == "live"
    assert [call.window.start for call in run.made("backfill")[:1]] == [wanted.start]
    assert not any(point.backfill_pending for point in run.situation().points)


def test_the_estimate_of_the_backlog_comes_true(story):
    run = story(points=5).soap(group=1, resolution="PT10M")
    run.run(hours=1)
    run.outage(hours=6)
    s = run.situation()
    calls = forecast.measure(s).calls
    run.run(seconds=(forecast.finish(s, calls) - s.now + 5 * MINUTE).total_seconds())
    assert forecast.measure(run.situation()).calls == 0
    assert len(run.made("backfill")) == pytest.approx(calls, abs=5)
    assert run.now - run.made("backfill")[-1].started_at < 25 * MINUTE


def test_five_days_of_twelve_points_take_at_most_16_rest_calls(story):
    run = story(points=12, quota=timedelta(milliseconds=100))
    for point in run.points:
        # The sizes of the calls do not depend on what comes back, and no values are quicker.
        run.world.kill_meter(point, run.began - 119 * HOUR, run.began - 40 * HOUR, absent=True)
    run.rest(history="5d", call_interval="100ms").run(seconds=4)
    assert len(run.made("backfill")) <= 16
    assert not run.lacks(run.began - 120 * HOUR)


@pytest.mark.parametrize(("hours", "before_live"), [(12, 0), (35, 2)])
def test_100_points_recover_within_a_quarter_more_than_the_fewest_calls(hours, before_live):
    recovery = planner.recover(100, hours)
    assert recovery.calls <= 1.25 * recovery.bound
    assert recovery.calls_before_live <= before_live
    assert recovery.lost == 0


def test_ten_groups_recover_within_two_fifths_more_than_the_fewest_calls():
    recovery = planner.recover(1000, 12, scale=20)
    assert recovery.calls <= 1.4 * recovery.bound
    assert (recovery.calls_before_live, recovery.lost) == (0, 0)


def test_27_groups_lose_nothing_and_catch_up_although_the_guard_takes_most_calls():
    def lacking():
        steps = Spans.of(fleet.began, to_minute(fleet.now) - 60)
        return sum((steps - held).minutes for held in fleet.held.values()) / len(fleet.held)

    fleet = Fleet(2700, dead=1, scale=50)
    fleet.run(3 * HOUR)
    fleet.now += 34 * HOUR
    fleet.run(2 * HOUR)
    before = lacking()
    fleet.run(48 * HOUR)
    assert fleet.lost() == 0
    assert lacking() < before - 2 * 60


@pytest.mark.parametrize("hours", [2, 12])
def test_a_large_perimeter_comes_back_from_a_stop_with_nothing_lost(story, hours):
    run = story(points=200, active_only_share=1).soap(points=[], resolution="PT10M")
    run.run(minutes=10)
    run.outage(hours=hours)
    run.run(minutes=10 + 4 * hours)
    assert not run.lacks(run.began)


def test_a_fleet_that_takes_most_of_the_quota_wastes_no_call_while_it_catches_up():
    recovery = planner.recover(2000, hours=6, scale=10)
    assert recovery.calls <= 1.1 * recovery.bound


def test_steps_that_live_reading_has_just_skipped_do_not_wait_behind_a_long_hole(story):
    run = story().soap(resolution="PT10M", call_interval="181s")
    run.run(hours=1)
    run.outage(hours=30)
    run.run(minutes=20)
    skipped = run.now - HOUR / 2
    run.outage(hours=1)
    run.run(minutes=20)
    assert run.lacks(run.began, skipped - 2 * HOUR)
    assert not run.lacks(skipped)


def test_what_a_late_meter_publishes_after_the_start_goes_before_any_history(story):
    run = story()
    run.world.publish_late(20 * HOUR, point=run.points[0])
    run.soap(resolution="PT10M", history="36h", call_interval="181s").run(hours=1)
    run.outage(hours=6)
    run.run(hours=1.5)
    assert not run.lacks(run.began - 20 * HOUR, run.now - 21 * HOUR, run.points[:1])


def test_holes_that_start_apart_share_calls_in_a_perimeter_that_is_read_in_short_windows(story):
    run = story(points=4, soap=SoapRules(max_values=2 * 4 * 3))
    run.soap(points=[], group=2, resolution="PT10M").run(hours=2)
    s = run.situation()
    starts = dict(zip(run.points, (s.present - 100, s.present - 90), strict=False))
    first, *alike = (Need(start, s.present - 40, (c,), Reason.HOLE) for c, start in starts.items())
    call = pack(s, first, alike, iter(()))
    assert (s.block, call.window.minutes, call.points) == (10, 30, tuple(starts))


def test_a_hole_is_read_once_though_its_meter_seems_later_than_that(story):
    run = story()
    run.world.kill_meter(run.points[1], run.began + HOUR, run.began + 90 * HOUR, absent=True)
    run.rest(resolution="PT10M").run(hours=2)
    run.outage(hours=50)
    s = run.situation()
    frontiers = {code: found._replace(delay=49 * 60) for code, found in s.memory.frontiers.items()}
    s = s.remembering(frontiers=frontiers)
    [hole] = (need for need in backlog.holes(s) if need.points == (run.points[1],))
    call = call_for(hole.reason, Window(hole.start, hole.end), hole.points)
    after = after_answer(s, call, {}).points[run.points[1]]
    assert not after.unread.overlaps(*call.window)
