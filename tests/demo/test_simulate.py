import subprocess
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.model.errors import UsageError
from collector.model.originals import Original
from collector.store import archive, labels, opening
from tests.support.commands import COMMAND, collector, write_settings
from tests.support.providers import soap

SIMULATED = soap(SimpleNamespace(url="http://127.0.0.1:1"))
SOURCES = {"simulated": SIMULATED, "real": SIMULATED | {"client_id": "4b1f"}}


def test_printed_settings_have_their_own_folder_and_pass_the_check_but_for_the_login(url, tmp_path):
    command = [*COMMAND, "simulate", "--quota", "100ms", "--points", "2"]
    config = tmp_path / "config.toml"
    config.touch(0o600)
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as simulator:
        try:
            assert simulator.stderr.readline().startswith("Serving simulated data at")
            config.write_text(
                f'{simulator.stdout.buffer.read1().decode()}[database]\nurl = "{url}"'
            )
            report = collector("check", config=config, expect=1).stdout
        finally:
            simulator.terminate()
    assert loading.load(config, PROVIDERS.kinds).state_dir == tmp_path / "simulated"
    for source in ("speed", "view"):
        assert f"ok      {source}: recent values: " in report
    [failure] = [line for line in report.splitlines() if not line.startswith("ok")]
    assert "run `collector enedis login --source sites`" in failure


def settings_with(folder, url, *names):
    config = write_settings(folder, url, sources={name: SOURCES[name] for name in names})
    return loading.load(config, PROVIDERS.kinds)


@pytest.mark.parametrize(
    ("first", "second"), [(["real"], "simulated"), (["simulated"], "real"), ([], "simulated")]
)
def test_simulated_and_real_data_never_share_a_database(tmp_path, url, database, first, second):
    for names in ([second], first) if first else ():
        opening.prepare(database, settings_with(tmp_path, url, *names), labels.replace)
    with database.transaction() as tx:
        archive.keep(tx, Original("any", b"a reply or a file", datetime.now(UTC)))
    with pytest.raises(UsageError, match=f"these settings are {second}"):
        opening.prepare(database, settings_with(tmp_path, url, second), labels.replace)
    opening.prepare(database, settings_with(tmp_path, url, *first), labels.replace)


def test_simulated_and_real_sources_never_share_settings(tmp_path):
    with pytest.raises(UsageError, match=r"sources\.simulated is simulated and sources\.real is"):
        settings_with(tmp_path, "dbname=x", "real", "simulated")
