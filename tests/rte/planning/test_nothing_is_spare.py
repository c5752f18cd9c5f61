"""Take out any one kind of need or of strike, and a test fails."""

import inspect

import pytest

from collector.rte.planning import (
    backlog,
    live,
    mandates,
    perimeter,
    planner,
    rereads,
    retries,
    reviews,
    strikes,
)
from collector.rte.planning.ceiling import Ceiling
from tests.rte.planning import (
    test_backlog,
    test_frontier,
    test_mandates,
    test_many_bad_points,
    test_priorities,
    test_refusals,
    test_rereads,
    test_search,
)
from tests.system.simulation.story import MINUTE

THIRD_DAY = test_mandates.test_a_mandate_that_starts_on_the_third_day_needs_no_wait_on_a_short_quota
BAD_WINDOW = test_refusals.test_a_window_that_always_fails_holds_up_no_other
BAD_GROUPS = test_many_bad_points.test_a_second_bad_group_joins_the_search
OUTAGE = test_search.test_an_outage_is_told_from_a_bad_call_within_minutes_and_slows_the_calls
MISSED_BY = {
    strikes.control: OUTAGE,
    mandates.retries: test_mandates.test_soap_tries_a_refused_point_hourly_and_reads_all_in_reach,
    mandates.disputes: THIRD_DAY,
    mandates.edges: THIRD_DAY,
    mandates.second_opinions: test_mandates.test_steps_that_soap_once_refused_are_not_given_up,
    backlog.expiring: test_backlog.test_steps_about_to_expire_come_even_before_live_reading,
    backlog.holes: test_backlog.test_a_recent_hole_does_not_wait_behind_a_long_history,
    backlog.wanted: test_backlog.test_a_range_that_is_wanted_again_does_not_displace_live_reading,
    backlog.history: test_priorities.test_history_that_can_be_saved_goes_before_the_rest,
    rereads.last_chances: test_priorities.test_a_last_chance_does_not_wait_for_a_backlog,
    rereads.early: test_priorities.test_an_early_correction_does_not_wait_for_history,
    rereads.later: test_rereads.test_recheck_sets_the_waits_and_its_last_one_repeats,
    rereads.of_silences: test_priorities.test_values_that_turn_up_inside_a_silence_are_read,
    perimeter.survey: test_refusals.test_a_perimeter_too_large_for_one_call_is_surveyed_and_named,
    retries.due: test_many_bad_points.test_a_point_that_heals_stops_going_alone,
    retries.first_tries: test_priorities.test_steps_set_aside_by_chance_do_not_wait_for_a_backlog,
    retries.narrowing: BAD_WINDOW,
    live.caught_up: test_frontier.test_a_delay_that_has_passed_is_noticed_though_windows_are_full,
    live.silent: test_priorities.test_a_meter_that_comes_back_is_noticed_during_a_backlog,
    live.silent_past: test_priorities.test_a_dead_meters_steps_in_an_outage_are_named_missing,
    reviews.first: test_rereads.test_a_valid_value_that_is_revised_silently_is_caught_at_13_hours,
    reviews.overdue: lambda story: (
        test_rereads.test_steps_that_stay_doubtful_leave_the_review_its_calls(story, 10 * MINUTE)
    ),
    reviews.last: test_priorities.test_spare_calls_review_a_step_once_more_before_it_expires,
    planner.live_due: test_priorities.test_live_reading_goes_on_during_a_backlog,
    planner.live_suspects: test_priorities.test_the_search_for_a_bad_point_does_not_wait,
    planner.live_sooner: test_priorities.test_fresh_values_go_before_the_last_review,
    planner.live_again: test_priorities.test_spare_calls_go_to_the_meters_that_are_alive,
    planner.live_even_if_stalled: test_priorities.test_a_stalled_provider_gets_every_spare_call,
}


def assert_fails(test, story):
    with pytest.raises(AssertionError):
        test(story) if inspect.signature(test).parameters else test()


@pytest.mark.parametrize("kind", planner.KINDS, ids=lambda k: f"{k.__module__}.{k.__name__}"[23:])
def test_each_kind_of_need_is_missed(kind, story, monkeypatch):
    monkeypatch.setattr(planner, "KINDS", [other for other in planner.KINDS if other is not kind])
    assert_fails(MISSED_BY[kind], story)


@pytest.mark.parametrize(
    ("owner", "name", "test"),
    [
        (strikes, "_with_suspects", BAD_GROUPS),
        (strikes, "_with_struck_steps", BAD_WINDOW),
        (Ceiling, "after_failure", test_refusals.test_long_windows_that_time_out_are_cut_up),
    ],
    ids=["points", "steps", "size"],
)
def test_each_kind_of_strike_is_missed(owner, name, test, story, monkeypatch):
    monkeypatch.setattr(owner, name, lambda unchanged, *_, **__: unchanged)
    assert_fails(test, story)
