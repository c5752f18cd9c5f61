"""`collector check`, `status`, and what `run` says when it cannot start."""

import json
import re
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from psycopg.conninfo import conninfo_to_dict

from collector.simulator import CLIENT_ID, Fault, RestRules, SoapRules
from tests.support.commands import collector, daemon, eventually, free_port, get, write_settings
from tests.support.providers import ago, is_read, provider, rest, soap


def check(tmp_path, url, expect, **sources):
    lines = collector(
        "check", config=write_settings(tmp_path, url, sources=sources), expect=expect
    ).stdout
    return [" ".join(line.split()) for line in lines.splitlines()]


def has(findings, start, *words):
    return any(line.startswith(start) and all(word in line for word in words) for line in findings)


def test_check_passes_within_the_quota_and_stores_no_value(tmp_path, url, sql):
    with provider(soap=SoapRules(point_attributes=["marketEvalutationPoint.mRID"])) as simulator:
        findings = check(
            tmp_path, url, 0, speed=soap(simulator), view=rest(simulator, repairs="speed")
        )
    assert all(line.startswith("ok") for line in findings)
    assert has(findings, "ok speed: spelling: marketEvalutationPoint.mRID")
    assert has(findings, "ok view: direction")
    assert simulator.quota_breaches == 0
    assert sql("SELECT FROM metering.points") == []
    assert sql("SELECT DISTINCT purpose FROM metering.calls") == [("probe",)]


def test_each_failure_comes_with_its_remedy_and_call_id(tmp_path, url):
    ahead = {"clock": lambda: datetime.now(UTC) + timedelta(minutes=3)}
    with (
        provider(soap=SoapRules(literal_f05=True), **ahead) as odd,
        provider(rest=RestRules(in_means="withdrawn")) as plain,
    ):
        findings = check(
            tmp_path,
            url,
            1,
            locked=soap(plain, client_secret="wrong"),
            speed=soap(plain),
            odd=soap(odd, quota_group="odd"),
            stranger=soap(
                plain,
                points=[f"17Z{n:013}" for n in range(3000)],
                call_interval="61s",
                quota_group="x",
                client_id="simulated-client-2",
            ),
            view=rest(plain, repairs="speed"),
        )
    assert has(findings, "failed locked: token: invalid_client", "client_secret")
    assert has(findings, "failed odd: clock", "behind", "NTP")
    assert has(findings, "failed odd: old window: SPEED_DATACPT_F05", "call id Id-")
    assert has(findings, "failed stranger: quota", "data will be lost")
    assert has(findings, "failed view: direction", 'set in_means = "withdrawn"')


def test_sandbox_is_checked_and_never_collected(tmp_path, url, sql):
    with provider() as simulator:
        sources = {
            "speed": soap(simulator, url=f"{simulator.url}/soap/sandbox", sandbox=True),
            "view": rest(simulator, sandbox=True),
        }
        findings = check(tmp_path, url, 0, **sources)
        with daemon(write_settings(tmp_path, url, sources=sources)) as process:
            eventually(lambda: "database answers" in process.log.read_text())
    assert has(findings, "ok speed: sandbox")
    assert has(findings, "ok view: sandbox")
    assert (simulator.call_counts["soap"], simulator.call_counts["rest"]) == (7, 1)
    assert sql("SELECT FROM metering.measurements") == []


def test_user_without_rights_is_told_what_to_grant(tmp_path, blank_url, sql):
    sql("CREATE ROLE powerless LOGIN")
    findings = check(tmp_path, blank_url.replace("collector@", "powerless@"), 1)
    assert has(findings, "failed database", "OWNER TO powerless")


def test_status_and_metrics_tell_the_same_story(tmp_path, url, sql):
    def caught_up():
        """The gauges lag the database, and there is no backlog before any point is known."""
        text = get(port, "/metrics")[1]
        has_points = 'collector_points{source="speed",state="active"} 2.0' in text
        return has_points and 'collector_backlog_calls{source="speed"} 0.0' in text and text

    port = free_port()
    with provider() as simulator:
        simulator.faults.queue("soap", Fault.status(503))
        simulator.world.kill_meter(simulator.world.points[0], ago(hours=9), ago(hours=-9))
        sources = {"speed": soap(simulator, history="4h")}
        config = write_settings(
            tmp_path, url, http={"listen": f"127.0.0.1:{port}"}, sources=sources
        )
        with daemon(config):
            eventually(lambda: is_read(sql, ago(minutes=40), 3))
            metrics = eventually(caught_up)
    [status] = json.loads(collector("status", "--json", config=config).stdout)["sources"]
    [(newest,)] = sql("SELECT max(latest_ts) FROM metering.watermarks")
    assert (status["name"], status["kind"], status["backlog_calls"]) == ("speed", "rte-soap", 0)
    assert datetime.fromisoformat(status["newest_value"]) == newest
    assert 35 * 3600 < status["expiry_slack_seconds"] < 36 * 3600
    [problem] = status["problems"]
    assert simulator.world.points[0] in problem
    assert "2 active, 1 silent" in collector("status", config=config).stdout
    assert 'collector_points{source="speed",state="silent"} 1.0' in metrics
    failed = re.search(r'collector_calls_total{outcome="failed",source="speed"} (.+)', metrics)[1]
    assert float(failed) == 1
    assert 'collector_expired_values_total{source="speed"} 0.0' in metrics


def test_refused_subscription_is_said_and_keeps_the_daemon_healthy(tmp_path, url):
    port = free_port()
    with provider() as simulator:
        simulator.clients[CLIENT_ID].subscriptions = ["rest"]
        config = write_settings(
            tmp_path, url, http={"listen": f"127.0.0.1:{port}"}, sources={"speed": soap(simulator)}
        )
        with daemon(config):
            eventually(
                lambda: 'credentials_refused{source="speed"} 1.0' in get(port, "/metrics")[1]
            )
            assert get(port, "/healthz")[0] == get(port, "/readyz")[0] == 200
    assert "subscribe" in collector("status", config=config).stdout


def test_port_in_use_is_one_clear_line(tmp_path, url):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        [line] = collector(
            "run", config=write_settings(tmp_path, url, http={"listen": listen}), expect=1
        ).stderr.splitlines()
    assert listen in line
    assert "http.listen" in line


@pytest.mark.parametrize("command", ["run", "migrate"])
def test_wrong_database_password_is_one_clear_line(tmp_path, url, sql, command):
    rules = Path(conninfo_to_dict(url)["host"], "data/pg_hba.conf")
    rules.write_text("local all guarded scram-sha-256\n" + rules.read_text())
    sql("SELECT pg_reload_conf()")
    config = write_settings(tmp_path, url.replace("collector@", "guarded:not-the-password@"))
    error = collector(command, config=config, expect=1).stderr
    assert "password authentication failed" in error.splitlines()[-1]
    assert "not-the-password" not in error


def test_newer_schema_is_refused(tmp_path, url, sql):
    sql("UPDATE collector.alembic_version SET version_num = '9999'")
    for command in ("run", "status"):
        assert (
            "Upgrade collector"
            in collector(command, config=write_settings(tmp_path, url), expect=1).stderr
        )


def test_daemon_told_not_to_migrate_asks_for_it(tmp_path, blank_url):
    config = write_settings(tmp_path, None, database={"url": blank_url, "migrate": False})
    assert "collector migrate" in collector("run", config=config, expect=1).stderr
    assert "now at" in collector("migrate", config=config).stdout
    assert "already at" in collector("migrate", config=config).stdout


def test_source_that_sends_nothing_but_bad_values_does_not_look_healthy(tmp_path, url, sql):
    port = free_port()
    with provider() as simulator:
        # The sandbox's canned values are years from the window asked for.
        sources = {"speed": rest(simulator, url=f"{simulator.url}/rest/sandbox", points=["P"])}
        config = write_settings(
            tmp_path, url, http={"listen": f"127.0.0.1:{port}"}, sources=sources
        )
        with daemon(config):
            eventually(
                lambda: re.search(
                    r'result="rejected",source="speed"} [1-9]', get(port, "/metrics")[1]
                )
            )
        assert "every value is bad" in collector("check", config=config, expect=1).stdout
    assert sql("SELECT DISTINCT outcome FROM metering.calls") == [("unreadable",)]
