import logging
import os
import subprocess
import sys
from datetime import UTC, datetime

import pytest
import structlog

from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.daemon import systemd, unit
from collector.model.state import DaemonState
from collector.model.status import Problem, SourceStatus
from collector.monitor import logs
from tests.support.checkout import ROOT
from tests.support.commands import daemon, write_settings
from tests.support.programs import program
from tests.support.services import notify_socket, wait_for

UNIT = ROOT / "deploy/systemd/collector.service"


def analyse(*arguments):
    command = [program("systemd-analyze", "systemd"), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_systemd_finds_nothing_to_say_of_the_units(tmp_path):
    for path in UNIT.parent.iterdir():
        text = path.read_text().replace("/opt/collector/bin/collector", sys.executable)
        (tmp_path / path.name).write_text(text)
    result = analyse("verify", "--recursive-errors=no", *tmp_path.iterdir())
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_each_service_is_as_confined_as_the_daemon_with_an_exposure_of_two_at_most():
    reports = set()
    for service in UNIT.parent.glob("*.service"):
        result = analyse("security", "--offline=true", "--threshold=20", service)
        assert result.returncode == 0, result.stdout + result.stderr
        reports.add(result.stdout.replace(service.name, ""))
    assert len(reports) == 1


def test_the_daemon_reports_ready_then_alive_then_stopping(url, tmp_path):
    environment = os.environ | {"NOTIFY_SOCKET": "notify", "WATCHDOG_USEC": "300000"}
    config = write_settings(tmp_path, url)
    with (
        notify_socket(tmp_path / "notify") as link,
        daemon(config, env=environment, cwd=tmp_path) as process,
    ):
        for message in ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]:
            wait_for(link, message)
        process.terminate()
        wait_for(link, "STOPPING=1")
        assert process.wait() == 0


def test_each_line_for_the_journal_has_its_priority(tmp_path, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    before = structlog.get_config()
    with (tmp_path / "journal").open("w+") as journal:
        found = os.fstat(journal.fileno())
        monkeypatch.setenv("JOURNAL_STREAM", f"{found.st_dev}:{found.st_ino}")
        try:
            logs.configure(journal)
            for level in ("debug", "info", "warning", "error"):
                getattr(structlog.get_logger(), level)("two\nlines")
        finally:
            structlog.configure(**before)
        journal.seek(0)
        assert [line[:4] for line in journal] == ["<6>{", "<4>{", "<3>{"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can try a file as another user")
def test_check_names_the_files_that_the_units_user_cannot_read(tmp_path):
    def findings():
        text = f"ExecStart=collector run --config {config}\nUser=nobody"
        found = unit.judge(text, loading.load(config, PROVIDERS.kinds))
        return [finding.level for finding in found if "page.secret" in finding.text]

    (tmp_path / "page.secret").write_text("hush")
    (tmp_path / "page.secret").chmod(0o600)
    config = write_settings(tmp_path, "dbname=x", http={"password_file": "page.secret"})
    assert findings() == ["failed"]


def test_status_line_names_the_worst_problem():
    state = DaemonState()
    state.database_up = True
    state.statuses = [
        SourceStatus("sites", "enedis", problems=[Problem("A file is overdue.")]),
        SourceStatus(
            "speed", "rte-soap", down_since=datetime.now(UTC), problems=[Problem("Down.")]
        ),
    ]
    assert systemd.status_line(state) == "speed: Down. (+1 more in `collector status`)"
