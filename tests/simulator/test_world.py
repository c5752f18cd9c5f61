import subprocess
import sys
from datetime import timedelta

import pytest
from stdnum.eu import eic

from collector.simulator import Publication
from tests.simulator.callers import HOUR, MINUTE, NOW, Caller

PRODUCT = "active_withdrawn"


def test_point_codes_are_distinct_valid_eic_codes():
    points = Caller(points=300).world.points
    assert len(set(points)) == 300
    assert all(eic.is_valid(point) for point in points)


def test_values_depend_on_the_seed_alone():
    def rows(seed):
        return list(Caller(seed=seed).world.rows(NOW - HOUR, NOW))

    assert rows(1) == rows(1) != rows(2)


def test_some_points_have_decimals_and_some_lack_reactive_products():
    world = Caller(points=20).world
    values = [row.value for row in world.rows(NOW - HOUR, NOW)]
    assert all(value >= 0 and round(value, 3) == value for value in values)
    assert any(value % 1 for value in values)
    assert sum(not meter.reactive for meter in world.meters.values()) == 2


@pytest.mark.parametrize(("low", "high"), [(5, 30), (0, 0), (10, 12)])
def test_publication_stays_within_the_delay(low, high):
    world = Caller(points=50, publication=Publication((low * MINUTE, high * MINUTE))).world
    delays = {row.published_at - row.ts - MINUTE for row in world.rows(NOW - HOUR, NOW)}
    assert low * MINUTE <= min(delays) <= max(delays) <= high * MINUTE


def test_a_longer_step_is_the_mean_of_its_minutes():
    world = Caller().world
    point, ts = world.points[0], NOW - HOUR
    minutes = [world.version(point, PRODUCT, ts + n * MINUTE).value for n in range(5)]
    assert world.version(point, PRODUCT, ts, 5 * MINUTE).value == pytest.approx(
        sum(minutes) / 5, abs=1
    )


def test_late_and_revised_steps_come_in_their_shares_and_end_valid():
    world = Caller(publication=Publication(late_share=0.2, revised_share=0.1)).world
    histories = [world.versions(world.points[0], PRODUCT, NOW + n * MINUTE) for n in range(2000)]
    changed = [history for history in histories if len(history) == 2]
    for quality in ("A02", "A05", "A04"):
        assert 150 < sum(first.quality == quality for first, _ in changed) < 250
    for first, last in changed:
        assert last.quality == "A04"
        assert first.value != last.value
        just_before = last.published_at - timedelta(seconds=1)
        assert world.version(last.point, PRODUCT, last.ts, at=just_before) == first
        assert world.version(last.point, PRODUCT, last.ts, at=last.published_at) == last


def test_held_back_step_turns_valid_when_released():
    world = Caller().world
    point, ts = world.points[0], NOW - HOUR
    true_value = world.version(point, PRODUCT, ts).value
    correction = world.hold_back(point, ts, ts + MINUTE)
    assert world.version(point, PRODUCT, ts)[4:6] == (None, "A02")
    assert world.version(point, PRODUCT, ts + MINUTE).quality == "A04"
    correction.release()
    assert world.version(point, PRODUCT, ts)[4:] == (true_value, "A04", NOW)
    assert world.version(point, PRODUCT, ts, at=NOW - MINUTE).quality == "A02"


@pytest.mark.parametrize(
    ("options", "during", "after"),
    [
        ({}, {"A02"}, {"A02"}),
        ({"absent": True}, set(), set()),
        ({"recovers": True}, {"A02"}, {"A04"}),
        ({"absent": True, "recovers": True}, set(), {"A04"}),
    ],
)
def test_dead_meter_leaves_a_hole_that_it_may_fill_on_its_return(options, during, after):
    world = Caller().world
    point = world.points[0]
    world.kill_meter(point, NOW - HOUR, NOW + HOUR, **options)
    for at, qualities in [(NOW, during), (NOW + 2 * HOUR, after)]:
        assert {row.quality for row in world.rows(NOW - HOUR, NOW, [point], at=at)} == qualities


def test_simulator_imports_nothing_else_of_the_package():
    code = "import sys, collector.simulator; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {name.split(".")[1] for name in modules if name.startswith("collector.")} == {
        "simulator"
    }
    assert "cryptography" not in modules
