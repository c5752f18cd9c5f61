"""Whatever a configured meter lacks is known and named."""

from datetime import timedelta

import pytest

from tests.support.enedis_files import PRM
from tests.support.enedis_source import meter

GAPS = """
SELECT cause, to_char(gap_start, 'DD HH24:MI'), to_char(gap_end, 'DD HH24:MI'),
       extract(minute FROM resolution)
FROM metering.gaps WHERE product = 'active_withdrawn' ORDER BY gap_start
"""


def test_what_a_partial_delivery_leaves_out_is_missing_at_the_meters_own_step(rig):
    rig.log_in()
    rig.simulator.enedis.step = timedelta(minutes=10)
    rig.simulator.enedis.statuses[PRM] = "PARTIEL"
    rig.collect()
    assert rig.sql(GAPS) == [("missing", "14 22:00", "15 08:30", 10)]
    assert {c: n for c, n in rig.worker.status().gap_minutes.items() if n} == {"missing": 630}


def test_an_outage_leaves_steps_unread_then_expired_and_counts_them_once(rig):
    worker = rig.log_in()
    rig.collect()
    rig.wait(hours=20)
    rig.poll()
    assert rig.sql(GAPS) == [("unread", "15 10:00", "16 04:30", 5)]
    assert 3.9 < worker.status().expiry_slack_seconds / 3600 < 4
    assert worker.status().points == {"silent": 1}

    rig.wait(hours=6)
    rig.collect()
    rig.wait(hours=1)
    rig.poll()
    rig.poll()
    assert rig.sql(GAPS) == [("expired", "15 10:00", "15 12:05", 5)]
    # Three products, and the steps that began after the meter was first seen.
    assert worker.status().expired_values == 3 * 24
    assert worker.status().points == {"active": 1}


def test_a_new_meters_past_raises_no_alarm(rig):
    worker = rig.start()
    rig.wait(hours=3)
    rig.poll()
    assert worker.status().expired_values == 0
    assert worker.status().expiry_slack_seconds == 21 * 3600


def test_status_asks_whether_the_daemon_runs(rig):
    rig.log_in()
    assert "accepted yet: is `collector run` running?" in rig.problems()
    rig.collect()
    assert rig.problems() == ""
    rig.wait(hours=1)
    assert "accepted lately" in rig.problems()


def test_a_change_of_step_opens_no_gap(rig):
    rig.log_in()
    rig.simulator.enedis.step = timedelta(minutes=10)
    rig.collect()
    rig.simulator.enedis.step = timedelta(minutes=5)
    rig.wait(hours=5)
    rig.collect()
    assert rig.sql(GAPS) == []
    rig.start()
    rig.wait(hours=2)
    assert rig.sql(GAPS) == [("unread", "15 15:05", "15 15:35", 5)]
    assert rig.worker.status().points == {"active": 1}


def test_a_meter_that_left_opens_no_gap_until_it_returns(rig):
    rig.log_in()
    rig.collect()
    rig.start(meters=[])
    rig.wait(hours=5)
    assert (rig.sql(GAPS), rig.sql("SELECT state FROM metering.points")) == ([], [("left",)])
    rig.start(meters=[meter()])
    assert [gap[:2] for gap in rig.sql(GAPS)] == [("unread", "15 10:00")]


def test_a_new_meters_gaps_lie_on_the_grid_and_none_has_expired(rig):
    rig.wait(minutes=3)
    rig.start()
    rig.wait(minutes=4)
    assert rig.sql(
        "SELECT product, cause, extract(minute FROM gap_start)::integer % 5 FROM metering.gaps"
    ) == [("active_withdrawn", "unread", 0)]


@pytest.mark.parametrize(
    ("directions", "inverted", "products"),
    [
        (["production"], False, ["active_injected"]),
        (["production"], True, ["active_withdrawn"]),
        (None, False, ["active_injected", "active_withdrawn"]),
    ],
)
def test_a_meter_with_no_value_yet_lacks_the_directions_asked_for(
    rig, directions, inverted, products
):
    holders = [{"name": "Example SA", "consumption": True, "production": True}]
    rig.start(meters=[meter(holders=holders, directions=directions)])
    rig.sql("INSERT INTO collector.labels (point, inverted) VALUES (%s, %s)", PRM, inverted)
    assert rig.sql("SELECT array_agg(product ORDER BY product) FROM metering.gaps") == [(products,)]


def test_the_watermark_moves_past_a_gap_as_soon_as_it_expires(rig):
    rig.log_in()
    rig.collect()
    rig.wait(hours=26)
    rig.collect()
    [(expired_until,)] = rig.sql("SELECT max(gap_end) FROM metering.gaps WHERE cause = 'expired'")
    rig.wait(minutes=10)
    assert rig.sql("SELECT DISTINCT complete_from FROM metering.watermarks") == [(expired_until,)]
