import os
import subprocess
import sys

from tests.support.commands import daemon, write_settings
from tests.support.machine import CHECKOUT
from tests.support.programs import program
from tests.support.services import notify_socket, wait_for

UNIT = CHECKOUT / "deploy/systemd/collector.service"


def analyse(*arguments):
    command = [program("systemd-analyze", "systemd"), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_systemd_finds_nothing_to_say_of_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/collector/bin/collector", sys.executable))
    result = analyse("verify", "--recursive-errors=no", unit)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_the_units_exposure_is_two_at_most():
    result = analyse("security", "--offline=true", "--threshold=20", UNIT)
    assert result.returncode == 0, result.stdout + result.stderr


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
