"""`collector run` against the simulated SOAP service, over HTTP."""

import gzip
import random
import signal
import time
from datetime import timedelta

import pytest

from collector.simulator import Fault, SoapRules
from tests.support.commands import daemon, eventually, write_settings
from tests.support.providers import ago, is_read, provider, published, soap, stored

CHECKSUM = """
SELECT count(*), sum(round(value * 1000)::bigint * (date_part('epoch', ts)::bigint / 60 %% 9973)
                     * (ascii(right(point, 1)) + length(product)))
FROM metering.measurements WHERE ts >= %s AND ts < %s AND quality = 'A04'
"""


def checksum(rows):
    """The same sum, which changes if any value is wrong or in the wrong place."""
    weighted = [
        round(row.value * 1000)
        * (int(row.ts.timestamp()) // 60 % 9973)
        * (ord(row.point[-1]) + len(row.product))
        for row in rows
    ]
    return len(weighted), sum(weighted)


@pytest.mark.timeout(600)
def test_35_hours_of_100_points_take_at_most_90_calls_newest_first(tmp_path, url, sql):
    with provider(100) as simulator:
        start, end = ago(hours=35), ago(minutes=15)
        source = soap(simulator, points=simulator.world.points)
        with daemon(write_settings(tmp_path, url, sources={"speed": source})):
            eventually(lambda: len(simulator.calls("soap")) > 70, seconds=360)
            eventually(lambda: is_read(sql, end, 100))
        calls = simulator.calls("soap")
    assert len(calls) <= 90
    assert {call.status for call in calls} <= {200, 500}
    assert simulator.quota_breaches == 0
    assert sql(CHECKSUM, start, end) == [checksum(simulator.world.rows(start, end))]
    assert sql(
        "SELECT count(DISTINCT point) FROM metering.measurements WHERE ts = %s AND received_at < "
        "(SELECT started_at FROM metering.calls ORDER BY 1 OFFSET 4 LIMIT 1)",
        end - timedelta(minutes=1),
    ) == [(100,)]


def test_one_point_outside_the_mandate_holds_up_none_of_250(tmp_path, url, sql):
    with provider(250) as simulator:
        *others, outsider = sorted(simulator.world.points, key=lambda code: code[-2:])
        simulator.world.set_mandate(outsider, end=ago(days=9))
        start, end = ago(minutes=100), ago(minutes=15)
        source = soap(simulator, points=simulator.world.points, history="2h")
        with daemon(write_settings(tmp_path, url, sources={"speed": source})):
            eventually(lambda: is_read(sql, end, 249))
    assert sql(CHECKSUM, start, end) == [checksum(simulator.world.rows(start, end, others))]
    assert sql("SELECT point FROM metering.points WHERE state = 'refused'") == [(outsider,)]
    assert set(sql("SELECT point, cause FROM metering.gaps WHERE gap_start < %s", end)) == {
        (outsider, "refused")
    }
    assert simulator.quota_breaches == 0


@pytest.mark.parametrize(
    ("rules", "settings"),
    [
        pytest.param(SoapRules(legacy_replies=True), {"resolution": "PT5M"}, id="SOAP 1.1 at PT5M"),
        pytest.param(SoapRules(), {"resolution": "PT10M"}, id="PT10M"),
        pytest.param(
            SoapRules(max_values=300, point_attributes=["marketEvalutationPoint.mRID"]),
            {},
            id="too large for one call, and the other spelling",
        ),
    ],
)
def test_whole_perimeter_is_discovered_and_read(tmp_path, url, sql, rules, settings):
    with provider(6, soap=rules, active_only_share=0.5) as simulator:
        start, end = ago(minutes=100), ago(minutes=40)
        source = soap(simulator, history="2h", **settings)
        with daemon(write_settings(tmp_path, url, sources={"speed": source})):
            eventually(lambda: is_read(sql, end, 6))
    minutes = int(source.get("resolution", "PT1M")[2:-1])
    assert stored(sql, start, end) == published(simulator, start, end, minutes=minutes)
    assert sql("SELECT * FROM metering.gaps WHERE gap_start < %s", end) == []


def test_bad_replies_are_archived_counted_and_asked_for_again(tmp_path, url, sql):
    with provider() as simulator:
        for fault in (Fault.truncate(), Fault.html(), Fault.hang(30), Fault.drip(30), Fault.drop()):
            simulator.faults.queue("soap", fault)
        simulator.faults.queue("soap", Fault.expire_tokens())
        simulator.faults.queue("soap", Fault.throttle(1))
        simulator.faults.queue("token", Fault.no_data())
        start, end = ago(minutes=100), ago(minutes=15)
        source = soap(simulator, history="2h", call_timeout="4s")
        with daemon(write_settings(tmp_path, url, sources={"speed": source})):
            eventually(lambda: is_read(sql, end, 3))
    assert stored(sql, start, end) == published(simulator, start, end)
    outcomes = "SELECT outcome, error_code FROM metering.calls"
    assert sql(f"{outcomes} ORDER BY started_at LIMIT 6") == [
        ("failed", "no_token"),
        ("unreadable", "unreadable"),
        ("unreadable", "unreadable"),
        ("failed", "timeout"),
        ("failed", "timeout"),
        ("failed", "connection"),
    ]
    throttled, following = simulator.calls("soap")[6:8]
    assert throttled.status == 429
    assert following.at - throttled.at >= timedelta(seconds=1)
    cut, page = (
        gzip.decompress(body)
        for (body,) in sql("SELECT body FROM collector.originals ORDER BY id LIMIT 2")
    )
    assert b"TimeSeries" in cut
    assert b"<html" in page


def test_correction_lands_and_closes_its_gap(tmp_path, url, sql):
    with provider() as simulator:
        point, start, end = simulator.world.points[0], ago(minutes=70), ago(minutes=60)
        correction = simulator.world.hold_back(point, start, end)
        source = soap(simulator, history="2h", recheck=["500ms"])
        with daemon(write_settings(tmp_path, url, sources={"speed": source})):
            missing = "SELECT DISTINCT point, gap_start, gap_end FROM metering.gaps"
            missing += " WHERE cause = 'missing'"
            assert eventually(lambda: is_read(sql, end) and sql(missing)) == [(point, start, end)]
            assert sql(
                "SELECT DISTINCT complete_until FROM metering.watermarks WHERE point = %s", point
            ) == [(start,)]
            correction.release()
            eventually(lambda: not sql(missing))
    assert stored(sql, start, end) == published(simulator, start, end)
    assert sql("SELECT DISTINCT point, value, quality FROM metering.revisions") == [
        (point, None, "A02")
    ]


def test_kill_at_any_moment_loses_nothing_and_keeps_the_quota(tmp_path, url, sql):
    moments = random.Random(1)
    with provider(10) as simulator:
        start, end = ago(hours=9), ago(minutes=15)
        config = write_settings(tmp_path, url, sources={"speed": soap(simulator, history="10h")})
        for _ in range(4):
            calls = simulator.call_counts["soap"]
            with daemon(config) as process:
                eventually(lambda calls=calls: simulator.call_counts["soap"] > calls)
                time.sleep(moments.uniform(0, 0.2))
                process.kill()
        with daemon(config):
            eventually(lambda: is_read(sql, end, 10))
    assert stored(sql, start, end) == published(simulator, start, end)
    assert sql("SELECT count(*) FROM metering.revisions") == [(0,)]
    assert simulator.quota_breaches == 0


def test_hung_credential_stalls_no_other_and_does_not_delay_a_stop(tmp_path, url, sql):
    with provider() as healthy, provider() as hung:
        hung.faults.queue("soap", Fault.hang(600))
        sources = {
            "hung": soap(hung, quota_group="other", call_timeout="10m"),
            "speed": soap(healthy, history="2h"),
        }
        with daemon(write_settings(tmp_path, url, sources=sources)) as process:
            eventually(lambda: hung.calls("soap") and len(healthy.calls("soap")) > 4)
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 0
    assert len(hung.calls("soap")) == 1
    assert '"stopped"' in process.log.read_text()


def test_two_sources_on_one_credential_take_turns(tmp_path, url, sql):
    with provider(2) as simulator:
        # These outlast their slots. One that opened between the two sources' looks at the quota
        # would go to whichever looked last.
        simulator.faults.queue("soap", Fault.hang(0.7), times=10)
        sources = {
            f"s{n}": soap(simulator, points=[point])
            for n, point in enumerate(simulator.world.points)
        }
        with daemon(write_settings(tmp_path, url, sources=sources)):
            eventually(lambda: len(simulator.calls("soap")) > 20)
    turns = sql("SELECT source FROM metering.calls ORDER BY started_at LIMIT 10")
    assert turns.count(("s0",)) in (4, 5, 6)
    assert simulator.quota_breaches == 0
