import json
import re
import subprocess
from datetime import UTC, datetime, timedelta

import psycopg
import yaml

from collector.simulator import CLIENT_ID, CLIENT_SECRET, SGE_LOGIN
from tests.support.checkout import ROOT
from tests.support.commands import daemon, eventually, free_port, write_settings
from tests.support.manual import DOCS
from tests.support.programs import program
from tests.support.providers import ago, provider, rest, soap
from tests.support.rows import in_utc
from tests.support.services import Prometheus
from tests.support.tls import certificate

PROMETHEUS, GRAFANA = ROOT / "deploy/prometheus", ROOT / "deploy/grafana"
DASHBOARD = json.loads((GRAFANA / "dashboards/collector.json").read_text())
MANUAL = (DOCS / "monitoring.md").read_text()
HOLDERS = [{"name": "Example SA", "consumption": True, "production": False}]


def load(path):
    return yaml.safe_load(path.read_text())


RULES = [rule for group in load(PROMETHEUS / "alerts.yml")["groups"] for rule in group["rules"]]


def test_promtool_accepts_the_settings_and_passes_the_rules_tests():
    for arguments in (
        "check config prometheus.yml prometheus.compose.yml",
        "test rules alerts.test.yml",
    ):
        command = [program("promtool", "prometheus"), *arguments.split()]
        result = subprocess.run(command, cwd=PROMETHEUS, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr


def test_every_alert_has_a_runbook_entry_and_is_tested_both_quiet_and_firing():
    names = [rule["alert"] for rule in RULES]
    assert re.findall(r"^### (Collector\w+)", MANUAL, re.MULTILINE) == names
    tests = load(PROMETHEUS / "alerts.test.yml")["tests"]
    tested = {(t["alertname"], bool(t["exp_alerts"])) for g in tests for t in g["alert_rule_test"]}
    assert tested == {(name, fires) for name in names for fires in (False, True)}


def test_the_dashboard_uses_the_provisioned_data_sources():
    sources = load(GRAFANA / "provisioning/datasources/collector.yml")["datasources"]
    users = [*DASHBOARD["panels"], *DASHBOARD["templating"]["list"]]
    used = {(u["datasource"]["uid"], u["datasource"]["type"]) for u in users if u["type"] != "row"}
    assert used == {(source["uid"], source["type"]) for source in sources}


def test_a_real_prometheus_scrapes_the_daemon_and_every_panel_has_data(url, sql, tmp_path):
    port = free_port()
    with provider() as simulator:
        point = simulator.world.points[0]
        simulator.world.hold_back(point, ago(minutes=60), ago(minutes=50), quality="A05")
        sources = {
            "speed": soap(simulator, history="2h"),
            "view": rest(simulator, repairs="speed"),
            "sites": enedis(simulator, tmp_path / "inbox"),
            "third": {
                "kind": "enedis-sge",
                "url": f"{simulator.url}/sge",
                "login": SGE_LOGIN,
                "contract": "1234567",
                "cert_file": certificate(tmp_path / "sge.pem"),
                "meters": [{"prm": "30000000000002", "holders": HOLDERS}],
            },
        }
        config = write_settings(
            tmp_path, url, sources=sources, http={"listen": f"127.0.0.1:{port}"}
        )
        for name in ("prometheus.yml", "alerts.yml"):
            text = (PROMETHEUS / name).read_text().replace("9464", str(port))
            (tmp_path / name).write_text(text.replace("_interval: 30s", "_interval: 1s"))
        prometheus = Prometheus(tmp_path / "prometheus.yml", tmp_path / "series")
        with prometheus, daemon(config):
            eventually(lambda: prometheus.query('collector_points{state="active"} == 3'))
            backlog = 'collector_backlog_calls{source="speed"}'
            [scraped_at] = eventually(
                lambda: prometheus.query(f"timestamp({backlog}) and {backlog} == 0")
            )
            check_metric_names(prometheus)
            check_alerts(prometheus, scraped_at)
            for target in (t for panel in DASHBOARD["panels"] for t in panel.get("targets", [])):
                if expression := target.get("expr"):
                    eventually(lambda e=expression: prometheus.query(e.replace("$source", ".*")))
                else:
                    check_sql(url, target, point)
            source, points = (variable["query"] for variable in DASHBOARD["templating"]["list"])
            metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", source).groups()
            assert prometheus.get(f"label/{label}/values", **{"match[]": metric}) == sorted(sources)
            assert (point, point) in sql(points)


def enedis(simulator, inbox):
    """A source that has not logged in yet."""
    inbox.mkdir()
    return {
        "kind": "enedis",
        "url": f"{simulator.url}/enedis",
        "client_id": CLIENT_ID,
        "client_secret": CLIENT_SECRET,
        "redirect_uri": "https://example.org/callback",
        "contact_channel": "11111111",
        "inbox": inbox,
        "meters": [{"prm": "30000000000001", "holders": HOLDERS}],
    }


def check_metric_names(prometheus):
    """The manual lists just what is served, and the rules use nothing else."""
    served = {
        re.sub("_(bucket|count|sum)$", "", name)
        for name in prometheus.get("label/__name__/values")
        if name.startswith("collector_") and not name.endswith("_created")
    }
    assert set(re.findall(r"^\| `(collector_\w+)", MANUAL, re.MULTILINE)) == served
    assert {name for rule in RULES for name in re.findall(r"collector_\w+", rule["expr"])} <= served


def check_alerts(prometheus, scraped_at):
    """A new install raises nothing, but for the login and the backup that it lacks."""
    raised = {rule["alert"] for rule in RULES if prometheus.query(rule["expr"], time=scraped_at)}
    assert raised == {"CollectorCredentialsRefused", "CollectorNoBackup", "CollectorOtherProblem"}


def check_sql(url, target, point):
    now = datetime.now(UTC)
    start, end = (f"'{moment.isoformat()}'" for moment in (now - timedelta(hours=48), now))
    query = target["rawSql"]
    for macro, text in {
        "$__timeFilter(ts)": f"ts BETWEEN {start} AND {end}",
        "$__timeFrom()": start,
        "$__timeTo()": end,
        "${point:sqlstring}": f"'{point}'",
    }.items():
        query = query.replace(macro, text)
    with psycopg.connect(url, row_factory=in_utc) as connection:
        connection.execute("SET ROLE metering_reader")
        cursor = connection.execute(query)
        rows = cursor.fetchall()
        assert any(row[-1] for row in rows), query
        if target["format"] == "time_series":
            assert [column.name for column in cursor.description[:2]] == ["time", "metric"]
            assert rows == sorted(rows, key=lambda row: row[0])
