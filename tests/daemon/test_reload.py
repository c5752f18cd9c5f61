import json
import signal
import ssl
import time
from datetime import timedelta

import httpx
import pytest

from collector.model.version import VERSION
from collector.simulator import CLIENT_SECRET, Fault
from tests.support.certificates import write_certificate
from tests.support.commands import daemon, eventually, write_settings
from tests.support.providers import rest, soap

POINTS = "SELECT DISTINCT point FROM metering.measurements ORDER BY 1"


def test_reload_keeps_the_reply_in_flight_and_the_quota(tmp_path, url, sql, simulator, start):
    def settings(points):
        source = soap(simulator, points=points, history="2h", call_interval="2s")
        return write_settings(tmp_path, url, sources={"speed": source})

    first, second, _ = sorted(simulator.world.points)
    simulator.quota.intervals["soap"] = timedelta(seconds=2)
    simulator.faults.queue("soap", Fault.hang(1))
    running = start(settings([first]))
    eventually(lambda: simulator.calls("soap"))
    settings([first, second])
    running.reload()
    eventually(lambda: sql(POINTS) == [(first,), (second,)])
    made = len(simulator.calls("soap"))
    eventually(lambda: len(sql("SELECT FROM metering.calls")) >= made)
    calls = sql("SELECT started_at FROM metering.calls ORDER BY 1")
    assert calls[0][0] <= simulator.calls("soap")[0].at
    assert simulator.quota_breaches == 0


def test_sources_and_names_come_and_go(tmp_path, url, sql, simulator, start):
    point = simulator.world.points[0]
    running = start(write_settings(tmp_path, url, sources={"speed": soap(simulator)}))
    eventually(lambda: simulator.calls("soap"))
    view = {"view": rest(simulator, points=[point], history="1h")}
    write_settings(tmp_path, url, f'[points.{point}]\nname = "Furnace"', sources=view)
    running.reload()
    eventually(lambda: sql("SELECT sources FROM collector.daemons") == [(["view"],)])
    before = len(simulator.calls("soap"))
    running.shows('collector_points{source="view",state="active"} 1.0')
    time.sleep(0.5)
    assert len(simulator.calls("soap")) == before
    assert 'source="speed"' not in running.get("/metrics")[1]
    assert sql("SELECT name FROM metering.points WHERE point = %s", point) == [("Furnace",)]
    assert running.get("/healthz")[0] == 200


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"histroy": "1h"}, "Did you mean history?"),
        ({"client_secret": "CHANGE"}, "placeholder"),
        ({"ca_file": "absent.pem"}, "absent.pem"),
    ],
)
def test_wrong_settings_are_refused_and_the_old_carry_on(
    tmp_path, url, simulator, start, change, cause
):
    def settings(**keys):
        return write_settings(tmp_path, url, sources={"speed": soap(simulator, **keys)})

    running = start(settings())
    eventually(lambda: simulator.calls("soap"))
    settings(**change)
    running.reload()
    running.shows("collector_settings_valid 0.0")
    assert cause in running.service.state.settings_problem
    before = len(simulator.calls("soap"))
    eventually(lambda: len(simulator.calls("soap")) > before + 1)
    settings()
    running.reload()
    running.shows("collector_settings_valid 1.0")
    eventually(lambda: running.service.state.settings_problem is None)


def test_refused_secret_is_read_again_and_other_edits_wait(tmp_path, url, sql, simulator, start):
    secret = tmp_path / "secret"
    secret.write_text("revoked")
    source = soap(simulator, client_secret=None, client_secret_file="secret")
    config = write_settings(tmp_path, url, sources={"speed": source})
    start(config).shows('collector_credentials_refused{source="speed"} 1.0')
    config.write_text("half edited")
    secret.write_text(CLIENT_SECRET)
    eventually(lambda: sql(POINTS))


def test_tls_is_served_and_a_renewed_certificate_is_taken_up(tmp_path, url, start):
    def metrics():
        trust = ssl.create_default_context(cafile=cert)
        try:
            return httpx.get(f"https://127.0.0.1:{running.port}/metrics", verify=trust).text
        except httpx.ConnectError:
            return None

    cert, key = tmp_path / "server.pem", tmp_path / "server.key"
    write_certificate(cert, key)
    http = {"listen": "127.0.0.1:0", "cert_file": cert.name, "key_file": key.name}
    running = start(write_settings(tmp_path, url, http=http))
    assert f'collector_build_info{{version="{VERSION}"}} 1.0' in metrics()
    assert [running.get(path)[0] for path in ("/", "/metrics", "/healthz")] == [400, 400, 200]
    write_certificate(cert, key)
    assert metrics() is None
    running.reload()
    eventually(metrics)


def test_sighup_reloads_and_names_what_needs_a_restart(tmp_path, url, sql):
    def events():
        return [json.loads(line) for line in process.log.read_text().splitlines()]

    with daemon(write_settings(tmp_path, url, log_level="warning")) as process:
        eventually(lambda: sql("SELECT FROM collector.daemons"))
        assert [(e["event"], e["version"]) for e in events()] == [("started", VERSION)]
        write_settings(tmp_path, url, http={"listen": "127.0.0.2:0"})
        process.send_signal(signal.SIGHUP)
        eventually(lambda: events()[-1]["event"] == "reloaded")
        [(problem,)] = sql("SELECT problem FROM collector.daemons")
        assert problem == "http.listen has changed, which takes a restart."
    assert process.returncode == 0
    assert sql("SELECT FROM collector.daemons") == []
