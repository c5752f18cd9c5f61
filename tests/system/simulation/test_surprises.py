"""RTE and the links do not behave as assumed: values still arrive, and trouble shows."""

from contextlib import ExitStack, closing
from math import inf

import pytest

from collector.model.time import to_minute
from collector.simulator import Fault
from tests.system.simulation.character import NO_DATA, NO_MANDATE, NOT_ENTITLED
from tests.system.simulation.link import Links
from tests.system.simulation.story import HOUR, MINUTE, Story

LAYOUTS = ("named", "perimeter", "rest")
# A live period, and the slots that a read can wait for.
PROMPTLY = 10 * MINUTE
# Fewer values and fewer calls, for the stories that last a day or more.
SPARSE = {"resolution": "PT10M", "call_interval": "241s"}


@pytest.fixture
def story():
    with ExitStack() as stack:
        yield lambda **world: stack.enter_context(closing(Story(active_only_share=1, **world)))


def launch(run, layout, **settings):
    if layout == "rest":
        return run.rest(**settings)
    return run.soap(points=[] if layout == "perimeter" else run.points, **settings)


def api_of(layout):
    return "rest" if layout == "rest" else "soap"


def calls_until(run, api, is_done, most):
    """How many calls it takes from the first that fails, or more than `most`."""

    def made():
        calls = run.simulator.calls(api)
        failed = (n for n, call in enumerate(calls) if call.fault or call.seconds > 60)
        return len(calls) - next(failed, len(calls))

    deadline = run.now + 6 * HOUR
    while not is_done():
        if made() > most or run.now > deadline:
            return inf
        run.run(seconds=30)
    return made()


def gap_steps(run, point):
    return {step for start, end, _ in run.gaps(point) for step in range(start, end)}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_provider_that_behaves_shows_no_problem(story, layout):
    run = launch(story(), layout)
    run.run(minutes=15)
    for _ in range(12):
        run.run(minutes=7)
        assert run.lag(run.began) <= PROMPTLY
        assert run.problems() == []


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("delay", [45 * MINUTE, 12 * HOUR], ids=["45 min", "12 h"])
def test_late_provider_is_followed_within_minutes(story, layout, delay):
    run = story()
    run.world.publish_late(delay)
    launch(run, layout, history="14h", resolution="PT5M").run(hours=2)
    for _ in range(6):
        run.run(minutes=11)
        assert run.lag(run.began - 13 * HOUR) <= PROMPTLY
    # However late the provider is, a step is a gap once `publication_delay` has passed.
    assert any(gap.end >= to_minute(run.now - 40 * MINUTE) for gap in run.records().gaps)


@pytest.mark.parametrize("passes", [14, 27])
def test_late_provider_is_followed_with_the_quota_nearly_spent(story, passes):
    run = story(points=passes)
    run.world.publish_late(2 * HOUR)
    run.soap(group=1, history="0h", resolution="PT5M").run(hours=8)
    assert run.lag(run.began + 5 * MINUTE) <= HOUR


@pytest.mark.parametrize("layout", LAYOUTS)
def test_delay_that_grows_shows_as_a_problem_and_is_followed_both_ways(story, layout):
    run = launch(story(), layout, resolution="PT5M")
    run.world.publish_late(3 * HOUR, since=run.began + HOUR)
    run.world.publish_late(0 * HOUR, since=run.began + 6 * HOUR)
    run.run(hours=3)
    assert run.problems()
    run.run(hours=2)
    assert run.lag(run.began) <= PROMPTLY
    run.run(hours=2)
    assert run.lag(run.began) <= PROMPTLY
    assert run.problems() == []


@pytest.mark.parametrize("hours", [20, 25.5])
def test_late_meter_of_a_perimeter_is_named_and_loses_nothing(story, hours):
    run = story(points=3)
    late, *others = run.points
    run.world.publish_late(hours * HOUR, since=run.began + HOUR, point=late)
    launch(run, "perimeter", **SPARSE).run(hours=12)
    blamed = run.blamed()
    run.run(hours=28)
    assert run.lag(run.began, [late]) <= 3 * HOUR
    assert blamed == {late}
    assert run.lag(run.began, others) <= 2 * PROMPTLY
    not_out = range(to_minute(run.now - 19 * HOUR), to_minute(run.now - 2 * HOUR))
    assert gap_steps(run, late).issuperset(not_out)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("delay", [0 * HOUR, 2 * HOUR], ids=["on time", "2 h"])
def test_placeholder_for_a_step_that_is_not_out_is_not_stored(story, layout, delay):
    run = story(points=3)
    run.simulator.soap.placeholders = run.simulator.rest.placeholders = True
    run.world.publish_late(delay)
    launch(run, layout, history="4h", resolution="PT5M").run(hours=2)
    records = run.records()
    assert {quality for curve in records.values.values() for _, quality in curve.values()} == {
        "A04"
    }
    assert records.revisions == []
    assert run.lag(run.began - 3 * HOUR) <= PROMPTLY


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("seconds", "gateway"), [(55, inf), (30, 30)], ids=["timeout", "504"])
def test_values_flow_within_15_calls_when_only_half_a_call_is_answered_in_time(
    story, layout, seconds, gateway
):
    run, api = story(points=4), api_of(layout)
    run.faults.slow(api, seconds / (4 * 16), gateway_timeout=gateway)
    launch(run, layout, history="3h")
    assert calls_until(run, api, lambda: len(run.store.newest()) == 4, most=15) <= 15
    run.run(hours=2)
    assert run.lag(run.began - 2 * HOUR) <= 2 * PROMPTLY


@pytest.mark.parametrize(
    ("layout", "fault", "alone"),
    [
        ("named", Fault.status(500), None),
        ("named", Fault.hang(), None),
        ("named", Fault.truncate(), None),
        ("named", NO_DATA, None),
        ("named", NO_MANDATE, NOT_ENTITLED),
        ("perimeter", Fault.status(500), None),
        ("perimeter", NO_DATA, None),
        ("rest", Fault.status(500), None),
        ("rest", Fault.hang(), None),
    ],
    ids=lambda part: getattr(part, "name", part),
)
def test_point_that_spoils_its_calls_is_named_and_holds_up_no_other(story, layout, fault, alone):
    run = launch(story(points=6), layout, resolution="PT5M")
    run.run(minutes=30)
    bad = run.points.pop(4)
    run.faults.spoil(api_of(layout), fault, point=bad, alone=alone, unnamed_too=True)
    run.run(hours=3)
    assert run.lag(run.began, run.points) <= 2 * PROMPTLY
    assert run.blamed() == {bad}
    assert to_minute(run.now - 2 * HOUR) in gap_steps(run, bad)


def test_one_bad_point_among_1000_is_named_within_40_calls(story):
    run = story(points=1000).soap(history="1h", resolution="PT10M")
    run.run(minutes=40)
    bad = run.points.pop(617)
    run.faults.spoil("soap", Fault.status(500), point=bad)
    assert calls_until(run, "soap", lambda: run.blamed() == {bad}, most=40) <= 40
    run.run(hours=1)
    assert run.lag(run.began, run.points) <= 40 * MINUTE


def test_bad_point_starves_no_other_as_its_steps_expire(story):
    run = story(points=4).soap(group=2, **SPARSE)
    bad = run.points.pop()
    run.faults.spoil("soap", Fault.status(500), point=bad)
    run.run(hours=33)
    for _ in range(6):
        run.run(hours=1)
        assert run.lag(run.began, run.points) <= 3 * PROMPTLY
    assert run.blamed() == {bad}
    assert "expired" in {cause for *_, cause in run.gaps(bad)}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_point_that_stops_spoiling_calls_loses_nothing(story, layout):
    run = launch(story(points=3), layout, **SPARSE)
    period = {"start": run.began + HOUR, "end": run.began + 4 * HOUR}
    fault = Fault.status(500)
    run.faults.spoil(api_of(layout), fault, point=run.points[1], unnamed_too=True, **period)
    run.run(hours=11)
    assert run.lag(run.began) <= 2 * PROMPTLY
    assert run.problems() == []


@pytest.mark.parametrize("layout", LAYOUTS)
def test_window_that_spoils_its_calls_is_the_only_gap(story, layout):
    run = story()
    start = run.began.replace(minute=0) - 3 * HOUR
    run.faults.spoil(api_of(layout), Fault.status(500), window=(start, start + 10 * MINUTE))
    launch(run, layout, history="6h", resolution="PT5M").run(hours=3)
    assert {row.ts for row in run.lacks(run.began - 5 * HOUR)} == {start, start + 5 * MINUTE}
    assert gap_steps(run, run.points[0]) == set(range(to_minute(start), to_minute(start) + 10))
    assert run.problems()


def test_no_data_for_ever_is_a_problem_and_the_repairing_source_takes_over(story):
    run = story().both(resolution="PT5M")
    run.run(hours=1)
    run.faults.during("soap", NO_DATA, run.now)
    run.run(minutes=45)
    assert run.workers["soap"].status().problems
    run.run(minutes=75)
    assert run.lag(run.now - HOUR) <= PROMPTLY
    ids = {call.id for call in run.simulator.calls("soap")}
    assert run.made(source="soap")[-1].provider_call_id in ids


@pytest.mark.parametrize("layout", ["named", "rest"])
@pytest.mark.parametrize("status", [429, 503])
def test_wait_of_hours_is_kept_and_shown(story, layout, status):
    run = launch(story(), layout, resolution="PT5M")
    run.run(minutes=10)
    run.faults.queue(api_of(layout), Fault.ban(3 * 3600, status))
    run.run(hours=2)
    assert run.problems()
    run.run(hours=2)
    assert run.simulator.quota_breaches == 0
    assert run.lag(run.began) <= PROMPTLY


@pytest.mark.parametrize(
    "links",
    [
        Links(round_trip=0.15),
        Links(commit=0.55),
        Links(round_trip=0.15, commit=0.55, connect=4),
        Links(refused_share=0.3),
        Links(stalled_share=0.3),
    ],
    ids=["round trip", "commit", "all slow", "refused", "stalled"],
)
def test_slow_links_keep_the_values_coming_and_the_quota_whole(story, links):
    run = story()
    run.links = links
    run.faults.randomly("soap", Fault.drop(), 0.05)
    run.soap(resolution="PT5M").run(hours=2)
    assert run.lag(run.began) <= PROMPTLY
    assert run.simulator.quota_breaches == 0
