"""What a source says of itself: its status, its log of calls, and its next attempts."""

from datetime import timedelta

import psycopg
import pytest
from structlog.testing import capture_logs

from collector.cli.providers import PROVIDERS
from collector.files.replay import Replayer
from collector.model.status import CREDENTIALS_REFUSED
from collector.model.time import to_minute
from collector.rte import cycle
from collector.simulator import Fault
from collector.store import archive, gaps
from tests.system.simulation.story import HOUR, MINUTE

SPARSE = {"resolution": "PT10M", "call_interval": "241s"}


def status(run, source="soap"):
    return run.workers[source].status()


def summary(run):
    with run.store.database.transaction() as tx:
        return gaps.summarise(tx, "soap")


def test_an_outage_says_since_when_and_how_long_until_data_is_lost(story):
    run = story().soap()
    run.run(minutes=30)
    assert (status(run).down_since, status(run).problems) == (None, [])
    began = run.now
    run.faults.during("soap", Fault.status(503), began)
    run.run(minutes=5)
    found = status(run)
    assert began <= found.down_since <= began + 2 * MINUTE
    assert found.caught_up_at is None
    assert 35 * 3600 < found.expiry_slack_seconds < 36 * 3600


def test_answers_with_no_data_are_no_success_and_use_up_the_slack(story):
    run = story().soap(**SPARSE)
    run.run(hours=1)
    began = run.now
    run.faults.during("soap", Fault.code("SPEED_DATACPT_F08"), began)
    run.run(hours=10)
    found = status(run)
    assert found.last_success < began + HOUR
    assert "lacks values that are known to exist" in found.problems[0].text
    assert found.expiry_slack_seconds < 26 * 3600


def test_the_measured_delay_is_shown(story):
    run = story(points=3)
    run.world.publish_late(2 * HOUR)
    run.soap().run(hours=1)
    slowest = 2 * 3600 + max(meter.lag for meter in run.world.meters.values())
    assert status(run).publication_delay_seconds == pytest.approx(slowest, abs=6 * 60)
    [problem] = status(run).problems
    assert "publication_delay" in problem.text


def test_a_source_that_is_back_on_standby_drops_its_failures(story):
    run = story().both(resolution="PT5M")
    run.run(minutes=20)
    run.faults.during("soap", Fault.status(503), run.now, run.now + HOUR)
    run.faults.during("rest", Fault.status(403), run.now)
    run.run(hours=1)
    assert status(run, "rest").gauges[CREDENTIALS_REFUSED]
    run.run(minutes=40)
    found = status(run, "rest")
    assert (found.problems, found.down_since, found.gauges[CREDENTIALS_REFUSED]) == ([], None, 0)


def test_what_was_lost_is_told_from_what_was_repaired_later(story, url):
    run = story(url, points=1).soap(**SPARSE)
    run.run(hours=1)
    run.outage(hours=38)
    run.run(minutes=30)
    expired = run.situation().coverage.expired_values
    assert summary(run).minutes["expired"] > 2 * 60
    assert summary(run).lost_values == pytest.approx(expired, abs=4)
    run.both(**SPARSE).run(hours=1)
    assert (summary(run).lost_values, summary(run).minutes["expired"]) == (0, 0)
    assert status(run).expired_values >= expired > 0


def test_expiry_is_logged(story, monkeypatch):
    run, said = story(points=1).soap(**SPARSE), []
    run.run(hours=1)
    run.outage(hours=38)
    log_news = cycle._log_news

    def listening(*arguments):
        monkeypatch.setattr(cycle.log, "warning", lambda text, **facts: said.append((text, facts)))
        log_news(*arguments)

    monkeypatch.setattr(cycle, "_log_news", listening)
    run.run(minutes=30)
    logged = sum(facts["values"] for text, facts in said if text == "values expired")
    assert logged == run.situation().coverage.expired_values > 0


@pytest.mark.parametrize("api", ["soap", "rest"])
def test_every_call_keeps_its_points_and_both_ids(story, url, sql, api):
    run = getattr(story(url), api)()
    for fault in (Fault.status(503), Fault.html(), Fault.hang()):
        run.faults.queue(api, fault)
    run.run(minutes=12)
    rows = sql(
        "SELECT points, request_id, provider_call_id, error FROM metering.calls ORDER BY started_at"
    )
    calls = run.simulator.calls(api)
    assert [tuple(points) for points, *_ in rows] == [call.points for call in calls]
    assert len({request_id for _, request_id, *_ in rows} - {None}) == len(calls) > 4
    # The third call got no reply.
    assert [row[2] for row in rows] == [None if n == 2 else c.id for n, c in enumerate(calls)]
    assert [bool(row[3]) for row in rows[:4]] == [True, True, True, False]


def test_a_replay_stores_no_placeholder_either(story, url, sql):
    run = story(url)
    run.simulator.soap.placeholders = True
    run.soap().run(minutes=6)
    with run.store.database.transaction() as tx:
        originals = archive.find(tx, None, None, None)
    for archived in archive.fetch(run.store.database, originals):
        tally = (
            Replayer(run.store.database, PROVIDERS.readers(), run.settings).replay(archived).tally
        )
        assert (tally.new, tally.corrected) == (0, 0)
    assert len(originals) > 2
    assert sql("SELECT DISTINCT quality FROM metering.measurements") == [("A04",)]


def test_live_reading_hardly_rewrites_a_point_behind_an_open_snapshot(story, url, sql):
    def size():
        return sql("SELECT pg_total_relation_size('collector.follows')")[0][0]

    run = story(url, points=10, active_only_share=1).soap(history="0h")
    run.run(minutes=40)
    with psycopg.connect(url) as analyst:
        analyst.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        analyst.execute("SELECT FROM metering.points")
        before = size()
        run.run(hours=2)
        assert size() - before <= 10 * 2 * 2000


@pytest.mark.parametrize("case", ["live", "backlog", "doubtful", "set aside", "refused"])
def test_the_next_attempt_comes_true(story, case):
    run = story(points=3).soap(resolution="PT5M")
    point, step = run.points[1], run.began.replace(minute=0) + HOUR
    if case == "doubtful":
        run.world.hold_back(point, step, step + 5 * MINUTE)
    elif case == "set aside":
        run.faults.spoil("soap", Fault.status(500), window=(step, step + 5 * MINUTE))
    elif case == "refused":
        run.world.set_mandate(point, start=run.began + 30 * HOUR)
    run.run(minutes=30)
    if case == "backlog":
        run.outage(hours=20)
        step += 12 * HOUR
    elif case != "live":
        run.run(hours=4)
    [attempt] = run.workers["soap"].next_attempts(point, [to_minute(step)])
    run.log.clear()
    run.run(seconds=(attempt - run.now + 10 * MINUTE).total_seconds())
    made = [
        call.started_at
        for call in run.log
        if point in call.points or case == "set aside"
        if to_minute(step) in range(*call.window) or case == "refused"
    ]
    assert min(abs(moment - attempt) for moment in made) < timedelta(minutes=6)


def test_a_settled_or_expired_step_has_no_next_attempt(story):
    run = story(points=1).soap(**SPARSE)
    run.run(hours=1)
    run.outage(hours=40)
    steps = [to_minute(run.began), to_minute(run.began + 2 * HOUR)]
    assert run.workers["soap"].next_attempts(run.points[0], steps) == [None, None]


def test_what_another_release_learned_is_learned_again_and_logged(story, url, sql):
    run = story(url).soap(**SPARSE)
    run.run(minutes=10)
    sql("""UPDATE collector.sources SET memory = '{"frontiers": "another shape"}' RETURNING name""")
    with capture_logs() as logs:
        assert run.situation().memory.frontiers == {}
    assert [(line["log_level"], line["source"]) for line in logs] == [("warning", "soap")]
    run.run(hours=1)
    assert not run.lacks(run.began)
