"""The private PostgreSQL."""

import os
import shutil
import signal
import stat
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest

from collector.model.errors import CollectorError
from collector.store.database import DatabaseDown
from collector.store.private import binaries, server
from collector.store.private.server import PrivatePostgres
from tests.support.commands import collector, daemon, eventually, write_settings


def is_running(state_dir):
    return (state_dir / "postgres/data/postmaster.pid").exists()


def test_it_is_shared_and_stops_with_its_last_user_even_after_a_kill(tmp_path):
    state = tmp_path / "a folder's name, too long for a socket" / ("x" * 60)
    tmp_path.chmod(0o700)
    config = write_settings(tmp_path, None, state_dir=state)
    with daemon(config) as process:
        eventually(lambda: "database answers" in process.log.read_text())
        assert "already at" in collector("migrate", config=config).stdout
        with psycopg.connect(PrivatePostgres(state).url()) as connection:
            assert connection.execute("SHOW listen_addresses").fetchall() == [("",)]
        process.kill()
    assert is_running(state)
    collector("status", config=config)
    eventually(lambda: not is_running(state))
    assert {stat.S_IMODE(p.stat().st_mode) for p in (tmp_path, state / "postgres")} == {0o700}


@pytest.mark.skipif(os.geteuid() != 0, reason="every other test already runs as an ordinary user")
@pytest.mark.parametrize("root_goes_first", [False, True])
def test_it_works_for_an_ordinary_user(root_goes_first):
    # The interpreter may be where only root can read it, so all is imported before the switch.
    script = (
        "import os, sys, psycopg, encodings.idna; from pathlib import Path\n"
        "from collector.store.private.server import PrivatePostgres\n"
        "os.setgid(65534); os.setuid(65534)\n"
        "with PrivatePostgres(Path(sys.argv[1])) as server, psycopg.connect(server.url()) as c:\n"
        "    print(*c.execute('SELECT current_database()').fetchone())"
    )
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, 65534, 65534)
        if root_goes_first:
            collector("migrate", config=write_settings(Path(folder), None, state_dir=folder))
        assert (
            subprocess.check_output([sys.executable, "-c", script, folder], cwd="/")
            == b"metering\n"
        )
        eventually(lambda: not is_running(Path(folder)))


def test_missing_binaries_are_met_with_how_to_install_them(tmp_path, monkeypatch):
    monkeypatch.setattr(binaries, "_PLACES", ())
    monkeypatch.setattr(shutil, "which", lambda _: None)
    with (
        pytest.raises(CollectorError, match="apt-get install postgresql"),
        PrivatePostgres(tmp_path),
    ):
        pass


def test_frozen_server_is_named_and_holds_up_no_other_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "_FROZEN_AFTER", 2)
    with PrivatePostgres(tmp_path) as private, ThreadPoolExecutor() as pool:
        postmaster = int((tmp_path / "postgres/data/postmaster.pid").read_text().split()[0])
        os.kill(postmaster, signal.SIGSTOP)
        try:
            revival, turns = pool.submit(private.revive), 0
            while not revival.done():
                turns += 1
                time.sleep(0.01)
        finally:
            os.kill(postmaster, signal.SIGCONT)
        with pytest.raises(DatabaseDown, match="has not answered"):
            revival.result()
    assert turns > 10
