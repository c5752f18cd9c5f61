import shlex

import pytest

from collector.cli import main
from tests.support.commands import write_settings


@pytest.fixture
def run(url, tmp_path, monkeypatch, capsys):
    """Run a command line in this process, from a folder with settings. Returns all it printed."""
    write_settings(tmp_path, url)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("collector.monitor.logs.configure", lambda **_: None)

    def run(line, expect=0):
        monkeypatch.setattr("sys.argv", ["collector", *shlex.split(line)])
        with pytest.raises(SystemExit) as exit_:
            main()
        printed = "".join(capsys.readouterr())
        assert exit_.value.code == expect, printed
        return printed

    return run
