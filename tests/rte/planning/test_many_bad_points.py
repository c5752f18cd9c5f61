"""Bad points in a fleet of several groups must not keep the others from being read."""

from dataclasses import replace
from datetime import timedelta
from statistics import median

from benchmarks.fleet import Fleet
from collector.model.time import to_minute
from collector.model.values import Product
from collector.rte import problems

HOUR = timedelta(hours=1)


def failing(points, numbers):
    fleet = Fleet(points)
    fleet.run(HOUR)
    fleet.failing = {f"P{number:04}" for number in numbers}
    return fleet


def ages(fleet):
    good = (held for code, held in fleet.held.items() if code not in fleet.failing)
    return [to_minute(fleet.now) - held.end for held in good]


def set_aside(fleet):
    return {obstacle.point for obstacle in fleet.situation.memory.obstacles}


def test_the_other_groups_stay_live_while_neighbours_are_set_aside():
    fleet = failing(300, range(100, 120))
    for _ in range(6):
        fleet.run(HOUR / 2)
        assert median(ages(fleet)) < 45
    assert set_aside(fleet) == fleet.failing


def test_a_second_bad_group_joins_the_search():
    fleet = failing(500, [7, 107])
    fleet.run(HOUR / 2)
    assert median(ages(fleet)) < 35
    fleet.run(HOUR / 2)
    assert set_aside(fleet) == fleet.failing


def test_a_point_that_heals_stops_going_alone():
    fleet = failing(20, [7])
    fleet.run(2 * HOUR)
    fleet.failing = set()
    alone = [call for call in fleet.calls(2 * HOUR) if len(call.points) == 1]
    assert not set_aside(fleet)
    assert len(alone) <= 10
    assert fleet.holds_all(to_minute(fleet.now) - 40)


def test_a_product_that_stops_is_named_while_the_others_go_on():
    fleet = Fleet(1)
    fleet.run(3 * HOUR)
    s = fleet.situation
    [point] = s.points
    assert not list(problems._of_points(s, 41))
    stopped = {Product.ACTIVE_INJECTED: point.complete.within(0, fleet.began)}
    points = {point.code: replace(point, settled=point.settled | stopped)}
    [problem] = problems._of_points(replace(s, coverage=replace(s.coverage, points=points)), 41)
    assert "No recent active_injected value" in problem.text
