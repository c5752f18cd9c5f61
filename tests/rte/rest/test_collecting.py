"""`collector run` and `backfill` against the simulated REST service, alone and beside SOAP."""

import json
from datetime import timedelta

import pytest

from collector.simulator import Fault, RestRules
from tests.support.commands import collector, daemon, eventually, write_settings
from tests.support.providers import ago, is_read, provider, published, rest, soap, stored
from tests.support.replies import speed

SECOND_REST_CALL = "SELECT FROM metering.calls WHERE source = 'view' OFFSET 1"


def test_five_days_of_12_points_take_at_most_16_calls(tmp_path, url, sql):
    with provider(12, active_only_share=0) as simulator:
        start, end = ago(days=5, minutes=-15), ago(minutes=15)
        source = rest(simulator, points=simulator.world.points, history="5d")
        with daemon(write_settings(tmp_path, url, sources={"view": source})):
            eventually(lambda: is_read(sql, end, 12))
    assert stored(sql, start, end) == published(simulator, start, end)
    assert sql("SELECT count(*) FROM metering.calls WHERE purpose = 'backfill'")[0][0] <= 16


@pytest.mark.parametrize(
    "rules",
    [RestRules(max_points=3, status_labels=True), RestRules(max_bytes=1_000_000, indent=2)],
    ids=["3 points a call", "1 MB a call"],
)
def test_calls_shrink_to_what_the_server_allows(tmp_path, url, sql, rules):
    with provider(12, rest=rules) as simulator:
        start, end = ago(days=5, minutes=-15), ago(minutes=40)
        source = rest(simulator, points=simulator.world.points, history="5d", resolution="PT5M")
        with daemon(write_settings(tmp_path, url, sources={"view": source})):
            eventually(lambda: is_read(sql, end, 12))
    assert stored(sql, start, end) == published(simulator, start, end, minutes=5)
    assert sql("SELECT count(*) FROM metering.calls WHERE outcome = 'refused'")[0][0] > 0


def test_every_minute_of_a_mandate_is_read_and_the_rest_is_refused(tmp_path, url, sql):
    with provider(3) as simulator:
        steady, late, gone = simulator.world.points
        start, end = ago(days=5, minutes=-15), ago(minutes=40)
        opens, closes = ago(days=2.4) + timedelta(minutes=7), ago(days=4) + timedelta(minutes=3)
        simulator.world.set_mandate(late, start=opens)
        simulator.world.set_mandate(gone, end=closes)
        source = rest(simulator, points=simulator.world.points, history="5d")
        with daemon(write_settings(tmp_path, url, sources={"view": source})):
            eventually(lambda: is_read(sql, end, 3))
    assert stored(sql, start, end) == sorted(
        published(simulator, start, end, [steady])
        + published(simulator, opens, end, [late])
        + published(simulator, start, closes, [gone])
    )
    gaps = "SELECT point, cause, greatest(gap_start, %s), least(gap_end, %s) FROM metering.gaps"
    assert set(sql(f"{gaps} WHERE gap_start < %s", start, end, end)) == {
        (late, "refused", start, opens),
        (gone, "refused", closes, end),
    }


def test_rest_fills_what_lies_beyond_soap_and_revises_nothing(tmp_path, url, sql):
    with provider(2, rest=RestRules(in_means="withdrawn")) as simulator:
        start, end = ago(hours=49), ago(minutes=40)
        sources = {
            "speed": soap(simulator, history="50h", resolution="PT5M"),
            "view": rest(simulator, repairs="speed", in_means="withdrawn"),
        }
        with daemon(write_settings(tmp_path, url, sources=sources)):
            eventually(
                lambda: (
                    is_read(sql, end, 2)
                    and not sql("SELECT FROM metering.gaps WHERE gap_start < %s", end)
                )
            )
    assert stored(sql, start, end) == published(simulator, start, end, minutes=5)
    assert sql("SELECT count(*) FROM metering.revisions") == [(0,)]
    assert len(simulator.calls("rest")) <= 4


def test_repair_with_in_means_the_wrong_way_writes_nothing_and_says_why(tmp_path, url, sql):
    with provider() as simulator:
        sources = {
            "speed": soap(simulator, history="50h"),
            "view": rest(simulator, repairs="speed", in_means="withdrawn"),
        }
        config = write_settings(tmp_path, url, sources=sources)
        with daemon(config):
            eventually(lambda: sql(SECOND_REST_CALL))
    collector("replay", config=config)
    assert sql("SELECT DISTINCT source FROM metering.measurements") == [("speed",)]
    _, view = json.loads(collector("status", "--json", config=config).stdout)["sources"]
    assert 'set in_means = "injected"' in view["problems"][0]


def test_backfill_reads_a_range_alone_and_again_if_asked(tmp_path, url, sql):
    with provider() as simulator:
        start, end, point = ago(days=30), ago(days=28), simulator.world.points[1]
        config = write_settings(
            tmp_path, url, sources={"view": rest(simulator, points=simulator.world.points)}
        )
        command = [
            "backfill",
            "--source",
            "view",
            "--from",
            start.isoformat(),
            "--to",
            end.isoformat(),
        ]
        command += ["--point", f" {point.lower()}"]
        assert "would take 3 calls" in collector(*command, "--dry-run", config=config).stdout
        assert simulator.call_counts.total() == 0
        assert sql("SELECT * FROM metering.points") == []
        collector(*command, config=config)
        assert stored(sql, ago(days=99), ago()) == published(simulator, start, end, [point])
        collector(*command, config=config)
    assert len(simulator.calls("rest")) == 6


def test_backfill_shares_the_quota_with_a_daemon(tmp_path, url, sql):
    with provider() as simulator:
        start, end = ago(hours=20), ago(hours=15)
        config = write_settings(tmp_path, url, sources={"speed": soap(simulator, history="1h")})
        with daemon(config):
            collector("backfill", "--source", "speed", "--from", start, "--to", end, config=config)
            assert stored(sql, start, end) == published(simulator, start, end)
            eventually(lambda: is_read(sql, ago(minutes=15), 3))
    assert simulator.quota_breaches == 0


def test_range_that_soap_cannot_reach_is_refused_with_the_remedy(tmp_path, url):
    with provider() as simulator:
        config = write_settings(tmp_path, url, sources={"speed": soap(simulator)})
        arguments = ["--source", "speed", "--from", ago(days=3), "--to", ago(days=1)]
        error = collector("backfill", *arguments, config=config, expect=2).stderr
    assert "36 hours" in error
    assert 'repairs = "speed"' in error


def saved_reply(folder, simulator, start):
    """A REST reply on disk, in which the first point withdraws 1 kW for half an hour."""
    times = [f"{start + timedelta(minutes=n):%Y-%m-%dT%H:%M:%SZ}" for n in range(30)]
    values = [{"date": time, "quantity": "1", "status": "A04"} for time in times]
    path = folder / "saved.json"
    path.write_bytes(speed(market_evaluation_point_id=simulator.world.points[0], values=values))
    return path


def test_in_means_that_a_repair_finds_wrong_reaches_no_replay_or_import(tmp_path, url, sql):
    def configured(in_means):
        view = rest(simulator, repairs="speed", in_means=in_means, resolution="PT5M")
        sources = {"speed": soap(simulator, history="40h", resolution="PT5M"), "view": view}
        return write_settings(tmp_path, url, sources=sources)

    with provider(1) as simulator:
        with daemon(configured("injected")):
            eventually(lambda: sql("SELECT FROM metering.measurements WHERE source = 'view'"))
        with daemon(config := configured("withdrawn")):
            eventually(lambda: "opposite" in collector("status", config=config).stdout)
    collector("replay", config=config)
    refused = collector(
        "import", saved_reply(tmp_path, simulator, ago(hours=2)), config=config, expect=1
    )
    assert "--in-means" in refused.stderr
    assert sql("SELECT FROM metering.revisions") == []


def test_only_the_repaired_source_can_vouch_for_the_direction(tmp_path, url, sql):
    with provider(1) as simulator:
        # SOAP gives its newest values, to which a relapse makes no difference, and then no more.
        simulator.faults.queue("soap", Fault.relapse())
        simulator.faults.queue("soap", Fault.status(503), times=999)
        start = ago(hours=2)
        sources = {
            "speed": soap(simulator, points=simulator.world.points),
            "view": rest(simulator, repairs="speed", in_means="withdrawn"),
        }
        # A true reply of the provider's, read with the same wrong setting.
        alone = write_settings(
            tmp_path,
            url,
            sources={"other": rest(simulator, in_means="withdrawn", points=simulator.world.points)},
        )
        collector(
            "backfill", "--source", "other", "--from", start, "--to", ago(hours=1), config=alone
        )
        with daemon(write_settings(tmp_path, url, sources=sources)):
            eventually(lambda: sql(SECOND_REST_CALL))
    assert sql("SELECT FROM metering.measurements WHERE source = 'view'") == []


def test_file_that_shows_another_product_opens_no_gap(tmp_path, url, sql):
    with provider(1, active_only_share=1) as simulator:
        source = rest(simulator, points=simulator.world.points, history="3h")
        config = write_settings(tmp_path, url, sources={"view": source})
        with daemon(config):
            eventually(lambda: is_read(sql, ago(minutes=15)))
    path = saved_reply(tmp_path, simulator, ago(hours=2))
    path.write_text(path.read_text().replace('"active_', '"reactive_').replace("KW", "KVAR"))
    collector("import", path, config=config)
    assert len(sql("SELECT FROM metering.watermarks")) == 3
    assert sql("SELECT FROM metering.gaps") == []
    assert (
        json.loads(collector("status", "--json", config=config).stdout)["sources"][0][
            "backlog_calls"
        ]
        == 0
    )
