from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import pytest

from collector.model.time import to_minute
from collector.simulator import CLIENT_ID, Fault, RestRules, SoapRules
from collector.simulator.soap.rules import POINT_SPELLINGS
from tests.system.simulation.story import HOUR, MINUTE

SLOT = timedelta(seconds=61)


def slots_between(calls):
    return [round((b.started_at - a.started_at) / SLOT - 0.3) for a, b in pairwise(calls)]


def spoil(run, api, is_spoiled, fault):
    """Make every call that asks for a certain window fail, and no other."""
    service = run.simulator._routes["/soap" if api == "soap" else "/rest/speed/*"]
    read = service.read

    def spoiling(request):
        query = read(request)
        if is_spoiled(*request.call.window):
            run.faults.queue(api, fault)
        return query

    service.read = spoiling


@pytest.mark.parametrize("api", ["soap", "rest"])
@pytest.mark.parametrize(
    ("fault", "outcome"),
    [
        (Fault.status(500), "failed"),
        (Fault.status(509), "failed"),
        (Fault.status(400), "refused"),
        (Fault.drop(), "failed"),
        (Fault.truncate(), "unreadable"),
        (Fault.html(), "unreadable"),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_calls_slow_down_after_two_failed_controls_and_lose_nothing(story, api, fault, outcome):
    run = getattr(story(points=1), api)()
    run.faults.queue(api, fault, times=5)
    run.run(minutes=30)
    assert [call.outcome for call in run.log[:6]] == [outcome] * 5 + ["ok"]
    assert slots_between(run.log[:7]) == [1, 1, 1, 1, 5, 1]
    assert not run.lacks(run.began - HOUR)


@pytest.mark.parametrize("api", ["soap", "rest"])
@pytest.mark.parametrize(("wait", "slots"), [(610, [10, 10, 10]), (None, [1, 1, 2])])
def test_a_429_waits_as_long_as_it_is_told_or_else_finds_a_slower_pace(story, api, wait, slots):
    run = getattr(story(), api)()
    run.faults.queue(api, Fault.throttle(wait), times=3)
    run.run(minutes=35)
    assert slots_between(run.log[:4]) == slots


def test_a_token_that_lapses_early_is_renewed_without_alarm(story):
    run = story().soap()
    run.faults.queue("soap", Fault.expire_tokens())
    run.run(seconds=30)
    assert not run.situation().memory.trouble.is_unauthorized
    run.run(minutes=2)
    assert [call.outcome for call in run.log[:2]] == ["unauthorized", "ok"]


def test_refused_credentials_are_reported_and_spend_no_call(story):
    run = story().soap(client_secret="not-the-secret")
    run.run(minutes=30)
    assert run.situation().memory.trouble.is_unauthorized
    assert run.simulator.call_counts["soap"] == 0
    assert run.simulator.call_counts["token"] <= 9


def test_a_missing_subscription_is_probed_slowly_until_it_is_granted(story):
    run = story().soap()
    run.simulator.clients[CLIENT_ID].subscriptions = ()
    run.run(minutes=25)
    assert slots_between(run.log) == [10, 10]
    assert run.situation().memory.trouble.is_unauthorized
    run.simulator.clients[CLIENT_ID].subscriptions = ("soap",)
    run.run(minutes=15)
    assert not run.lacks(run.began - HOUR)


def test_f29_switches_the_spelling_for_good(story):
    run = story(soap=SoapRules(point_attributes=POINT_SPELLINGS[1:])).soap()
    run.run(minutes=5)
    assert [call.outcome for call in run.log[:2]] == ["refused", "ok"]
    run.outage(hours=25)
    run.run(minutes=2)
    assert run.log[0].outcome == "ok"


def test_a_perimeter_too_large_for_one_call_is_surveyed_and_named(story):
    run = story(points=6, soap=SoapRules(max_values=250)).soap(points=[])
    run.run(minutes=30)
    assert not run.lacks(run.began - 50 * MINUTE)
    newcomer = run.world.add_point()
    run.run(minutes=80)
    assert not run.lacks(run.began + HOUR / 2, points=[newcomer])


def test_a_perimeter_too_large_even_to_survey_asks_for_points(story):
    run = story(points=6, soap=SoapRules(max_values=10)).soap(points=[])
    run.run(minutes=30)
    assert any("list `points`" in problem.text for problem in run.problems())
    assert len(run.log) <= 6


@pytest.mark.parametrize(
    "rules",
    [RestRules(max_points=3), RestRules(max_bytes=100_000), RestRules(max_span={"PT5M": 3 * HOUR})],
    ids=["points", "bytes", "span"],
)
def test_calls_shrink_to_what_rest_allows_and_grow_back(story, rules):
    run = story(points=8, rest=rules).rest(history="20h", resolution="PT5M")
    run.run(minutes=40)
    assert not run.lacks(run.began - 19 * HOUR)
    assert 0 < sum(call.outcome == "refused" for call in run.log) <= 8
    usual = RestRules()
    rules.max_points, rules.max_bytes, rules.max_span = 100, usual.max_bytes, usual.max_span
    run.outage(hours=25)
    run.run(minutes=10)
    assert not run.lacks(run.began)


def test_a_size_that_was_refused_once_is_tried_again_soon(story):
    run = story(points=4).rest()
    run.faults.queue("rest", Fault.code("RAW_METERING_DATA_SPEED_F003"))
    run.run(minutes=25)
    sizes = [len(call.points) for call in run.simulator.calls("rest")]
    assert (sizes[:2], sizes[-1]) == ([4, 2], 4)


def test_f18_widens_the_margin_by_the_skew_and_only_for_an_hour(story):
    run = story().soap(history="36h", resolution="PT5M")
    run.clock.error = run.database_clock.error = -20 * MINUTE
    run.run(minutes=10)
    assert [call.error_code for call in run.log if call.error_code] == ["SPEED_DATACPT_F18"]
    assert run.situation().margin == 25
    run.run(hours=1.5)
    assert run.situation().margin == 5
    assert not run.lacks(run.began - 35 * HOUR, run.now - 2 * HOUR)


@pytest.mark.parametrize("resolution", ["PT1M", "PT10M"])
def test_if_f05_forbids_old_windows_live_reading_goes_on(story, resolution):
    run = story(soap=SoapRules(literal_f05=True)).soap(history="36h", resolution=resolution)
    run.world.kill_meter(run.points[0], run.began, run.began + 9 * HOUR)
    run.run(hours=2.5)
    assert not run.lacks(run.began, points=run.points[1:])
    assert sum(call.outcome == "refused" for call in run.log) == 3
    assert run.situation().only_live_windows


def test_a_window_that_always_fails_holds_up_no_other(story):
    run = story(points=16).soap(history="6h")
    bad = run.began - 5 * HOUR
    spoil(run, "soap", lambda start, end: start <= bad < end, Fault.truncate())
    run.run(hours=2)
    assert {row.ts for row in run.lacks(run.began - 6 * HOUR)} == {bad}
    assert sum(call.outcome == "unreadable" for call in run.log) <= 9


def test_an_outage_does_not_postpone_the_windows_that_it_made_fail(story):
    run = story().soap(resolution="PT5M")
    run.run(hours=1)
    run.outage(hours=35.1)
    back = run.now + 2 * HOUR
    run.faults.during("soap", Fault.status(503), run.now, back)
    run.run(hours=3.7)
    assert not run.lacks(back - 36 * HOUR + 20 * MINUTE)


def test_long_windows_that_time_out_are_cut_up(story):
    run = story(points=1).rest(history="12d", resolution="PT10M")
    spoil(run, "rest", lambda start, end: end - start > 13 * HOUR, Fault.status(504))
    run.run(hours=2)
    assert not run.lacks(run.began - 287 * HOUR)
    assert sum(call.outcome == "failed" for call in run.log) <= 20
    assert run.made("live")[-1].window.end >= to_minute(run.now) - 20


def test_a_wait_that_the_provider_asked_for_is_kept_only_once(story):
    run = story().rest(resolution="PT10M")
    run.faults.spoil("rest", Fault.status(500), window=(run.began, run.began + 10 * MINUTE))
    run.run(hours=2)
    run.faults.queue("rest", Fault.ban(2 * 3600, 503))
    run.run(hours=4)
    assert run.lag(run.began + HOUR) <= 10 * MINUTE


def test_the_rest_of_a_reply_that_stops_short_is_asked_for_again(story):
    run = story().rest(history="3d", resolution="PT10M")
    service = run.simulator._routes["/rest/speed/*"]
    read = service.read

    def shortened(request):
        query = read(request)
        return replace(query, end=min(query.end, query.start + 8 * 3600))

    service.read = shortened
    run.run(minutes=40)
    assert not run.lacks(run.began - 71 * HOUR)
