import subprocess

from tests.support.commands import COMMAND, collector, write_settings


def test_printed_settings_pass_the_check_but_for_the_login(url, tmp_path):
    command = [*COMMAND, "simulate", "--quota", "100ms", "--points", "2"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as simulator:
        try:
            assert simulator.stderr.readline().startswith("Serving simulated data at")
            config = write_settings(tmp_path, url, simulator.stdout.buffer.read1().decode())
            report = collector("check", config=config, expect=1).stdout
        finally:
            simulator.terminate()
    for source in ("speed", "view"):
        assert f"ok      {source}: recent values: " in report
    [failure] = [line for line in report.splitlines() if not line.startswith("ok")]
    assert "run `collector enedis login --source sites`" in failure
