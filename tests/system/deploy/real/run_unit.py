"""docs/operating.md, followed word for word under a real systemd."""

import json
import re

import pytest

from collector.model.version import VERSION
from collector.simulator import CLIENT_SECRET
from tests.support.certificates import write_certificate
from tests.support.commands import eventually

METRICS = "http://127.0.0.1:9464/metrics"
PASSWORD = "the database's pass/word"


@pytest.fixture
def contents(machine):
    return machine.note_contents()


def test_install_while_a_root_command_holds_the_new_database(machine):
    *prepare, start = machine.blocks("Install")
    for block in prepare:
        machine.shell(block, typed=f"{CLIENT_SECRET}\n")
    with machine.start("collector pg psql -qAt") as psql:
        print("SELECT 1;", file=psql.stdin, flush=True)
        assert psql.stdout.readline() == "1\n"
        assert f"{VERSION} on " in machine.shell(start)
        assert psql.communicate("CREATE TEMP TABLE t AS SELECT 2; TABLE t;")[0] == "2\n"
    eventually(lambda: machine.unit("StatusText") == "Collecting")
    machine.shell("collector status --check")
    first = machine.shell("journalctl -u collector -t collector -o cat").splitlines()[0]
    assert json.loads(first)["version"] == VERSION


def test_prometheus_scrapes(machine):
    machine.follow("Monitor")
    query = "http://127.0.0.1:9090/api/v1/query?query=collector_build_info"
    eventually(lambda: VERSION in machine.get(query))


def test_restart_leaves_the_private_server_to_a_command_that_uses_it(machine):
    machine.shell("systemctl restart collector")
    with machine.start("collector pg psql -qAt") as psql:
        print("CREATE TEMP TABLE t AS SELECT 1; TABLE t;", file=psql.stdin, flush=True)
        assert psql.stdout.readline() == "1\n"
        machine.shell("systemctl restart collector")
        assert psql.communicate("TABLE t;")[0] == "1\n"
    machine.shell("collector status --check")
    machine.shell("systemctl stop collector")
    assert machine.shell("ps -u collector -o comm=", expect=None) == ""
    assert "No daemon is running" in machine.shell("collector status --check", expect=1)
    machine.shell("systemctl start collector")


def test_reload_applies_a_change_and_refuses_a_mistake(machine):
    pid, config = machine.unit("MainPID"), machine.root / "etc/collector/config.toml"
    good = config.read_text()
    config.write_text(f'{good}histroy = "1h"\n')
    machine.shell("systemctl reload collector", expect=1)
    eventually(lambda: "collector_settings_valid 0.0" in machine.get(METRICS))
    eventually(lambda: "Did you mean history?" in machine.unit("StatusText"))
    warnings = machine.shell("journalctl -u collector -p warning -o cat")
    assert "the reload was refused" in warnings
    assert '"info"' not in warnings

    config.write_text(f'{good}[points.A]\nname = "Furnace"\n')
    machine.follow("Change the settings")
    eventually(lambda: machine.ask("SELECT name FROM collector.labels") == "Furnace")
    machine.await_answer()
    assert machine.unit("MainPID") == pid


def test_secret_is_rotated_with_or_without_a_reload(machine):
    pid = machine.unit("MainPID")
    machine.follow("Rotate a secret", typed="revoked")
    eventually(lambda: "invalid_client" in machine.unit("StatusText"))
    [install, _reload] = machine.blocks("Rotate a secret")[0].splitlines()
    machine.shell(install, typed=CLIENT_SECRET)
    machine.await_answer()
    assert machine.unit("MainPID") == pid


def test_check_names_a_file_that_only_root_can_read(machine):
    folder = machine.root / "etc/collector"
    config, good = folder / "config.toml", (folder / "config.toml").read_text()
    write_certificate(folder / "client.pem", folder / "client.key")
    machine.shell("cd /etc/collector; mv client.secret rte.secret; chmod 600 rte.secret client.key")
    files = 'rte.secret"\ncert_file = "client.pem"\nkey_file = "client.key"'
    config.write_text(good.replace('client.secret"', files))
    findings = machine.shell("collector check --offline", expect=1)
    assert re.findall(r"cannot read /etc/collector/(\S+):", findings) == [
        "rte.secret",
        "client.key",
    ]
    machine.shell("systemctl restart collector", expect=1)
    assert "rte.secret" in machine.shell("journalctl -u collector -p err --lines=5")

    machine.shell(re.search("`(.*?)`", findings)[1])
    drop_in = machine.root / "etc/systemd/system/collector.service.d/key.conf"
    drop_in.parent.mkdir()
    drop_in.write_text("[Service]\nLoadCredential=client.key:/etc/collector/client.key\n")
    provided = '"/run/credentials/collector.service/client.key"'
    config.write_text(config.read_text().replace('"client.key"', provided))
    machine.shell("systemctl daemon-reload; systemctl restart collector")
    machine.shell("collector status --check")
    machine.shell("systemctl reload collector")


def test_watchdog_restarts_a_frozen_daemon(machine):
    pid = machine.unit("MainPID")
    assert machine.unit("ActiveState") == "active"
    machine.shell(f"kill -STOP {pid}")
    eventually(lambda: machine.unit("MainPID") not in (pid, "0"), 180)
    eventually(lambda: machine.unit("ActiveState") == "active")
    assert "Watchdog timeout" in machine.shell("journalctl -u collector")
    machine.shell("collector status --check")


def test_backup_and_restore(machine, contents):
    assert "collector-backup.timer" in machine.shell("systemctl list-timers")
    machine.shell("systemctl start collector-backup")
    eventually(lambda: re.search(r"(?m)^collector_last_backup\w+ [1-9]", machine.get(METRICS)))
    machine.follow("Back up")
    assert len(machine.shell("ls /var/backups/collector").split()) == 2
    machine.ask("TRUNCATE collector.value_rows")
    assert not contents()
    assert "Skipped" not in machine.follow("Restore")
    assert contents()
    machine.ask("SET ROLE metering_reader; TABLE metering.latest")
    machine.shell("collector status --check")


def test_move_to_a_managed_server(machine, contents):
    psql = "runuser -u postgres -- psql -v ON_ERROR_STOP=1"
    machine.shell(psql, typed="CREATE ROLE administrator CREATEROLE CREATEDB")
    [statements] = machine.blocks("Move to a server", "sql")
    statements = statements.replace("<a password>", PASSWORD.replace("'", "''"))
    machine.shell(psql, typed=f"SET SESSION AUTHORIZATION administrator; {statements}")
    assert "Skipped" not in machine.follow("Move to a server", typed=PASSWORD)
    assert machine.ask("SHOW is_superuser") == "off"
    assert contents()
    machine.await_answer()
    assert machine.shell("ps -u collector -o comm=") == "collector"


def test_backup_while_the_server_is_down_leaves_the_dumps_alone(machine):
    dumps = "cd /var/backups/collector; ls -A; sha256sum *"
    before = machine.shell(dumps)
    machine.shell("systemctl stop postgresql@15-main")
    eventually(lambda: "Waiting for the database" in machine.unit("StatusText"))
    machine.shell("systemctl start collector-backup", expect=1)
    machine.shell("systemctl start postgresql@15-main")
    assert machine.shell(dumps) == before


def test_what_to_do_after_an_outage_or_a_fault(machine):
    assert "cause" in machine.follow("After an outage")
    machine.follow("Report a fault")
    assert (machine.root / "root/report.zip").stat().st_size
    assert machine.ask("SELECT count(*) FROM metering.calls WHERE outcome = 'throttled'") == "0"
