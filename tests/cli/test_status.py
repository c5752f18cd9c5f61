import json
import re

from collector.cli import status
from collector.daemon.overview import Overview
from collector.model.status import SourceStatus
from collector.model.version import VERSION
from tests.support.commands import collector, daemon, eventually, write_settings
from tests.support.providers import ago, is_read, provider, soap


def test_check_passes_only_while_a_daemon_lives_and_needs_no_secret(tmp_path, url, sql):
    with provider() as simulator:
        source = soap(simulator, history="2h")
        secretless = source | {"client_secret": None, "client_secret_file": "absent"}
        (tmp_path / "elsewhere").mkdir()
        config = write_settings(tmp_path / "elsewhere", url, sources={"speed": secretless})
        with daemon(write_settings(tmp_path, url, sources={"speed": source})) as process:
            eventually(lambda: is_read(sql, ago(minutes=30), 3))
            shown = json.loads(collector("status", "--check", "--json", config=config).stdout)
            assert [(d["pid"], d["version"]) for d in shown["daemons"]] == [(process.pid, VERSION)]
            assert {"unread", "missing", "refused"} <= shown["sources"][0]["gap_minutes"].keys()
            process.kill()
    sql("UPDATE collector.watermarks SET recent_settled = '{}'")
    text = collector("status", "--check", config=config, expect=1).stdout
    assert "No daemon is running" in text
    assert "caught up" not in text
    assert re.search(r"gaps +[\d,]+ incomplete", text)


def test_what_is_lost_is_told_from_what_was_repaired(capsys):
    source = SourceStatus("speed", "rte-soap", expired_values=1500, lost_values=300)
    status._show(Overview([source], {"speed": {}, "old": {"expired": 5}}, [], None, []))
    text = capsys.readouterr().out
    assert "300 values are lost; 1,200 others were repaired later" in text
    assert re.search(r"old \(not in these settings\)\n +gaps +5 expired", text)
