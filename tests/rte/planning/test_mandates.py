from dataclasses import replace
from datetime import timedelta

import pytest

from collector.model import calls
from collector.model.calls import Call, CallFailure, Purpose
from collector.model.spans import Spans
from collector.model.time import FOREVER, Window, to_minute
from collector.rte.planning import mandates
from collector.rte.planning.enrolment import request
from collector.rte.planning.failures import after_failure
from collector.rte.planning.memory import Obstacle, Trouble
from collector.rte.planning.needs import Need, Reason, call_for
from collector.rte.planning.packing import pack
from collector.simulator import CLIENT_ID, Fault, SoapRules
from tests.system.simulation.character import NO_MANDATE, NOT_ENTITLED
from tests.system.simulation.story import HOUR, MINUTE

SLOW = {"resolution": "PT10M", "call_interval": "181s"}


@pytest.mark.parametrize("api", ["soap", "rest"])
def test_an_unknown_point_is_found_by_halving_and_holds_up_no_other(story, api):
    run = story(points=15)
    getattr(run, api)(points=[*run.points, "17ZSIM000000006-"], resolution="PT10M")
    run.run(minutes=30)
    assert run.state("17ZSIM000000006-") == "refused"
    assert {cause for *_, cause in run.gaps("17ZSIM000000006-")} == {"refused"}
    assert not run.lacks(run.began - 50 * MINUTE)
    assert sum(call.outcome == "refused" for call in run.log) <= 5
    assert len(run.simulator.calls(api)[-1].points) == 15


def test_soap_tries_a_refused_point_hourly_and_reads_all_in_reach(story):
    run = story().soap(history="36h", **SLOW)
    late = run.points[1]
    run.world.set_mandate(late, start=run.began + 2 * HOUR)
    run.run(minutes=110)
    assert run.state(late) == "refused"
    run.run(hours=10)
    assert run.state(late) == "active"
    assert not run.lacks(run.began - 10 * HOUR)
    assert run.situation().coverage.expired_values == 0


def test_if_soap_checks_the_mandate_over_the_window_every_valid_step_is_still_read(story):
    run = story(points=4, soap=SoapRules(mandate_covers_window=True))
    opens = run.began - 197 * MINUTE
    run.world.set_mandate(run.points[2], start=opens)
    run.soap(history="6h").run(hours=1.2)
    assert {(row.point, row.ts < opens) for row in run.lacks(run.began - 6 * HOUR)} == {
        (run.points[2], True)
    }
    assert run.state(run.points[2]) == "active"


@pytest.mark.parametrize(
    ("opens", "closes"),
    [(-50, None), (None, -31), (-77, -20), (2, None), (None, 1)],
    ids=["began", "ended", "both", "begins", "ends"],
)
def test_rest_reads_every_step_of_a_mandate_and_names_the_rest_refused(story, opens, closes):
    run = story(points=2)
    base = run.began.replace(minute=10)
    edges = [None if hours is None else base + hours * HOUR for hours in (opens, closes)]
    run.world.set_mandate(run.points[1], *edges)
    run.rest(history="5d", resolution="PT10M").run(hours=5)
    start, end = base - 120 * HOUR, run.now - HOUR
    first, last = edges[0] or start, edges[1] or end
    assert not run.lacks(start, end, run.points[:1])
    assert not run.lacks(first, last, run.points[1:])
    gaps = run.gaps(run.points[1])
    assert {cause for *_, cause in gaps} == {"refused"}
    inner_edges = {edge for gap in gaps for edge in gap[:2]} & set(
        range(to_minute(start) + 1, to_minute(end))
    )
    assert inner_edges == {to_minute(edge) for edge in edges if edge}
    assert len(run.made("probe")) <= 90


def test_a_mandate_that_starts_on_the_third_day_needs_no_wait_on_a_short_quota(story):
    run = story(points=3, quota=timedelta(milliseconds=100))
    opens = run.began - 61 * HOUR - 2 * MINUTE
    run.world.set_mandate(run.points[1], start=opens)
    run.rest(history="5d", resolution="PT5M", call_interval="100ms").run(seconds=10)
    assert not run.lacks(opens, run.now - 30 * MINUTE)
    assert [gap[1:] for gap in run.gaps(run.points[1])] == [(to_minute(opens), "refused")]


def test_rest_finds_a_mandate_that_came_and_went_during_an_outage(story):
    run = story().rest(**SLOW)
    opens = run.began.replace(minute=0) + 20 * HOUR
    run.world.set_mandate(run.points[1], opens, opens + 9 * HOUR)
    run.run(hours=1)
    run.outage(hours=48)
    run.run(hours=4)
    assert not run.lacks(opens, opens + 9 * HOUR)


def test_rest_still_seeks_the_corrections_of_a_mandate_that_has_ended(story):
    run = story().rest(**SLOW)
    closes = run.began.replace(minute=20) + HOUR
    run.world.set_mandate(run.points[1], end=closes)
    correction = run.world.hold_back(run.points[1], closes - 10 * MINUTE, closes)
    run.run(hours=3)
    assert run.state(run.points[1]) == "refused"
    correction.release()
    run.run(hours=3)
    assert not run.lacks(run.began, closes)


def test_the_perimeter_is_followed_as_points_join_leave_and_return(story):
    run = story().soap(points=[], history="3h", **SLOW)
    client, (stays, leaves) = run.simulator.clients[CLIENT_ID], run.points
    run.run(hours=1)
    joins = run.world.add_point()
    client.points = [stays, joins]
    run.run(hours=1)
    assert not run.lacks(run.began - HOUR, points=[joins])
    run.run(hours=3)
    assert run.state(leaves) != "left"
    assert run.gaps(leaves)
    run.outage(hours=21)
    run.run(hours=11)
    assert (run.state(leaves), run.gaps(leaves)) == ("left", [])
    client.points = None
    run.run(hours=8)
    assert run.state(leaves) == "active"
    assert not run.lacks(run.began + 10 * HOUR, run.now - HOUR)


def test_a_point_taken_out_of_the_settings_is_no_longer_owed(story):
    run = story().soap()
    run.run(hours=1)
    run.soap(points=run.points[:1]).run(hours=2)
    assert (run.state(run.points[1]), run.gaps(run.points[1])) == ("left", [])
    assert run.simulator.calls("soap")[-1].points == (run.points[0],)


def test_a_backfill_of_a_refused_point_finds_that_it_is_allowed_now(story):
    run = story().soap()
    run.world.set_mandate(run.points[1], start=run.began + 80 * MINUTE)
    run.run(minutes=85)
    assert run.state(run.points[1]) == "refused"
    run.log.clear()
    steps = Spans.of(to_minute(run.began), to_minute(run.now))
    run.workers["soap"].cycle.ledger.update(lambda c: request(c, run.points[1:], steps))
    run.run(minutes=15)
    assert len(run.made("probe")) == 1
    assert run.state(run.points[1]) == "active"
    assert not run.lacks(run.began)


def test_a_point_refused_in_a_large_perimeter_shows_as_a_gap_for_a_day_and_then_has_left(story):
    run = story(points=4)
    run.simulator.soap.max_values = 2 * 4 * 3
    leaver = run.points[1]
    run.world.set_mandate(leaver, None, run.began + 2 * HOUR)
    run.soap(points=[], group=2, resolution="PT10M", call_interval="241s").run(hours=6)
    assert [cause for *_, cause in run.gaps(leaver)] == ["refused"]
    run.run(hours=23)
    assert run.state(leaver) == "left"


def test_a_refusal_takes_back_a_no_data_that_had_made_its_steps_look_allowed(story):
    run = story(points=1).rest(history="3h", **SLOW)
    run.faults.during("rest", Fault.no_data(), run.now)
    run.run(hours=3)
    [point] = run.situation().points
    window = max(point.silence, key=lambda run: run.minutes)
    assert window.minutes >= 20
    call = Call(Purpose.BACKFILL, window, (point.code,))
    refusal = CallFailure(calls.Fault.PERIOD_REFUSED, "F06", "outside the mandate")
    [after] = mandates.after_refusal(run.situation(), call, refusal, [point.code]).points
    assert (after.disputed, after.refused) == (Spans.of(*window), Spans())


def test_rest_finds_a_mandate_that_came_and_went_while_it_was_down(story):
    run = story()
    opens = run.began.replace(minute=0) + 3 * HOUR
    run.world.set_mandate(run.points[1], opens, opens + 8 * HOUR)
    run.rest(**SLOW).run(hours=1)
    run.faults.during("rest", Fault.status(503), run.now, run.now + 12 * HOUR)
    run.run(hours=16)
    assert not run.lacks(opens, opens + 8 * HOUR)


def test_a_refused_point_that_spoils_calls_hides_no_mandate_of_another(story):
    run = story(points=3)
    opens = run.began.replace(minute=0) + 3 * HOUR
    run.world.set_mandate(run.points[1], end=run.began - 3 * HOUR)
    run.world.set_mandate(run.points[2], start=opens)
    run.faults.spoil("rest", Fault.status(504), point=run.points[1], start=run.began + HOUR)
    run.rest(**SLOW).run(hours=7)
    assert not run.lacks(opens, points=run.points[2:])


def test_a_long_review_of_two_points_stops_where_the_mandate_of_one_may_end(story):
    run = story()
    run.world.publish_late(2 * HOUR)
    run.rest(resolution="PT10M", history="4h").run(hours=2)
    run.world.set_mandate(run.points[1], end=run.now + HOUR)
    run.outage(hours=40)
    run.run(hours=2)
    assert not [call for call in run.made("recheck") if call.outcome == "refused"]


def test_the_edge_of_a_mandate_is_sought_round_steps_that_are_set_aside(story):
    run = story().rest(resolution="PT10M")
    run.run(hours=1)
    now = run.now.replace(minute=0, second=0)
    run.world.set_mandate(run.points[1], end=now + 9 * HOUR)
    run.faults.spoil("rest", Fault.status(500), window=(now + 4 * HOUR, now + 7 * HOUR))
    run.outage(hours=12)
    run.run(hours=4)
    assert not run.lacks(now, now + 4 * HOUR)
    assert not run.lacks(now + 7 * HOUR, now + 9 * HOUR)


def test_a_false_no_data_for_a_refused_point_starts_no_walk_through_its_past(story):
    run = story()
    run.world.publish_late(6 * HOUR)
    run.world.set_mandate(run.points[1], end=run.began - 40 * HOUR)
    run.rest(history="60h", resolution="PT5M").run(hours=2)
    run.faults.spoil("rest", Fault.no_data(), point=run.points[1], end=run.now + HOUR)
    run.run(hours=1)
    run.log.clear()
    run.run(hours=3)
    assert sum(call.outcome == "refused" for call in run.log) <= 40


def test_steps_that_soap_once_refused_are_not_given_up(story):
    run = story(points=1).soap(resolution="PT10M")
    run.run(hours=1)
    run.outage(hours=6)
    steps = run.now - 4 * HOUR, run.now - 3 * HOUR
    run.faults.spoil("soap", NO_MANDATE, window=steps, end=run.now + HOUR)
    run.run(hours=1)
    assert "refused" in {cause for *_, cause in run.gaps(run.points[0])}
    run.run(hours=2)
    assert not run.lacks(run.began)


def test_rest_finds_the_edge_of_a_mandate_in_steps_that_were_falsely_answered(story):
    run = story(points=1)
    opens = run.began.replace(minute=20) - 3 * HOUR
    run.world.set_mandate(run.points[0], start=opens)
    run.faults.spoil("rest", Fault.no_data(), window=(opens - HOUR, opens), end=run.now + HOUR / 4)
    run.rest(history="6h", resolution="PT10M").run(hours=5)
    assert not run.lacks(opens)


def test_a_point_that_is_refused_by_name_and_served_unnamed_holds_up_no_other(story):
    run = story(points=3)
    run.faults.slow("soap", 62 / 65)
    run.soap(points=[], resolution="PT5M", call_interval="121s").run(hours=1)
    run.outage(hours=35)
    run.faults.spoil("soap", NO_MANDATE, point=run.points[2], alone=NOT_ENTITLED)
    run.run(hours=6)
    assert sum(call.outcome == "unauthorized" for call in run.log) <= 12
    assert run.lag(run.now - 2 * HOUR, run.points[:2]) <= 15 * MINUTE


def test_a_retry_that_fails_every_time_is_made_only_hourly(story):
    run = story()
    run.world.set_mandate(run.points[1], end=run.began - HOUR)
    run.soap(**SLOW).run(hours=1)
    run.faults.spoil("soap", Fault.status(500), point=run.points[1])
    run.log.clear()
    run.run(hours=6)
    assert 5 <= sum(run.points[1] in call.points for call in run.log) <= 7


def test_a_short_hole_is_not_widened_into_the_end_of_a_mandate(story):
    run = story(points=1).rest()
    run.run(hours=1)
    s, point = run.situation(), run.situation().points[0]
    start = s.present - 300
    point = replace(point, since=start, refused=Spans.of(start + 25, start + 40))
    s = s.with_points({point.code: replace(point, asked=Spans.of(start + 10, start + 11))})
    call = pack(s, Need(start, start + 10, (point.code,), Reason.HOLE), (), iter(()))
    assert call.window.end == start + 11


def test_a_retry_that_failed_in_an_outage_does_not_wait_once_a_refusal_ends_it(story):
    run = story(points=3)
    run.world.set_mandate(run.points[2], start=run.began + 2 * HOUR)
    run.soap(resolution="PT10M").run(hours=1)
    s = run.situation()
    outage = Trouble(9, s.instant - 30, "503", is_outage=True)
    s = s.remembering(trouble=outage, mandate_failed_at={run.points[2]: s.instant - 5})
    control = call_for(Reason.CONTROL, s.newest_step, (run.points[0],))
    refusal = CallFailure(calls.Fault.POINT_REFUSED, "F23", "no mandate")
    assert not after_failure(s, control, refusal).memory.mandate_failed_at


def test_rest_finds_a_mandate_that_began_with_the_step_after_its_last_retry(story):
    run = story()
    opens = run.began.replace(minute=10)
    run.world.set_mandate(run.points[1], start=opens - 20 * MINUTE, end=opens + 10 * HOUR)
    run.rest(resolution="PT10M", history="2h").run(minutes=3)
    assert run.state(run.points[1]) == "refused"
    run.outage(hours=30)
    run.run(hours=2)
    assert not run.lacks(opens - 20 * MINUTE, opens + 10 * HOUR, run.points[1:])


def test_the_end_of_an_outage_is_soon_noticed_though_every_point_is_refused(story):
    run = story(points=1).soap(resolution="PT10M")
    run.run(hours=1)
    run.faults.during("soap", Fault.code("SPEED_DATACPT_F23"), run.now, run.now + HOUR / 2)
    run.faults.during("soap", Fault.status(503), run.now + HOUR / 2, run.now + 2.5 * HOUR)
    run.run(hours=2.9)
    assert not run.lacks(run.began)


@pytest.mark.parametrize("retries", [0, 1])
def test_a_point_that_is_both_refused_and_set_aside_is_read_once_it_is_allowed(story, retries):
    run = story()
    point = run.points[1]
    run.world.set_mandate(point, end=run.began + HOUR)
    run.rest(resolution="PT10M").run(hours=4)
    aside = Obstacle(point, Window(0, FOREVER), "failed", run.situation().instant, retries)
    run.workers["rest"].cycle.ledger.update(
        lambda coverage: replace(coverage, memory=replace(coverage.memory, obstacles=(aside,)))
    )
    run.world.set_mandate(point)
    run.run(hours=2)
    assert not run.lacks(run.began)


def test_the_end_of_a_mandate_is_sought_only_once_while_the_provider_is_late(story):
    run = story()
    run.world.publish_late(10 * HOUR, since=run.began + HOUR)
    run.world.set_mandate(run.points[1], end=run.began + 8 * HOUR)
    run.rest(resolution="PT10M").run(hours=1)
    run.outage(hours=9)
    run.run(hours=10)
    assert sum(call.reason == Reason.MANDATE for call in run.log) <= 30
    assert not run.lacks(run.began, run.began + 7 * HOUR)
