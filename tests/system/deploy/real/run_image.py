"""The Dockerfile, built by buildah and run with compose's settings against a PostgreSQL server."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from collector.model.version import VERSION
from collector.simulator import CLIENT_SECRET
from tests.support.checkout import ROOT
from tests.support.commands import eventually
from tests.support.machine import SYSTEMS, filled_in, run

BASES = {"base": "python:3.11-slim-trixie", "postgres": "postgres:17-trixie"}
TRUSTED = "/etc/ssl/certs/ca-certificates.crt"
PSQL = "runuser -u postgres -- psql -v ON_ERROR_STOP=1"


class Container:
    def __init__(self, store, machine):
        self._buildah = ["buildah", f"--root={store}/root", f"--runroot={store}/run"]
        self._buildah += ["--storage-driver=vfs"]
        self._make_bases()
        options = ["--pull-never", "--isolation=chroot", "--format=docker", "-t=ours"]
        self.buildah("build", *options, "--build-arg=POSTGRES=17", ROOT)
        self.declared = json.loads(self.buildah("inspect", "ours"))["Docker"]["config"]
        name = self.buildah("from", "--pull-never", "localhost/ours")
        self.config = machine.root / "new/deploy/config.toml"
        mounts = [
            f"--volume={self.config}:/etc/collector/config.toml:ro",
            f"--volume={machine.root}/srv/secrets:/run/secrets:ro",
        ]
        self.prefix = [*machine.in_network, *self._buildah, "run", "--isolation=chroot"]
        self.prefix += [*mounts, name, "--"]

    def buildah(self, *arguments):
        return run(*self._buildah, *arguments).strip()

    def run(self, *command, **options):
        return run(*self.prefix, *command, **options).strip()

    def is_healthy(self):
        check = self.declared["Healthcheck"]["Test"][1:]
        return subprocess.run(self.prefix + check, capture_output=True).returncode == 0

    def _make_bases(self):
        """Under the names of the real ones. They trust the same package sources as this machine."""
        for folder, name in BASES.items():
            draft = self.buildah("from", "scratch")
            self.buildah("add", draft, SYSTEMS / folder, "/")
            self.buildah("copy", draft, TRUSTED, "/etc/ssl/host.crt")
            path = "--env=PATH=/usr/local/bin:/usr/sbin:/usr/bin"
            self.buildah("config", path, "--env=PIP_CERT=/etc/ssl/host.crt", draft)
            self.buildah("commit", "--rm", "--format=docker", draft, name)


@pytest.fixture(scope="module")
def container(machine, tmp_path_factory):
    machine.shell(machine.blocks("Containers")[0], typed=CLIENT_SECRET)
    machine.shell("for to in /srv /run; do install -Dm 644 -t $to/secrets deploy/secrets/*; done")
    machine.shell(f"{PSQL} < deploy/postgres/init.sql")
    config = machine.root / "new/deploy/config.toml"
    config.write_text(filled_in(config.read_text()).replace("@postgres/", "@127.0.0.1/"))
    store = tmp_path_factory.mktemp("images")
    try:
        yield Container(store, machine)
    finally:
        shutil.rmtree(store)


def test_it_collects_as_its_own_user_reloads_and_stops(machine, container):
    assert container.run("id", "-u") == "10001"
    assert "failed" not in container.run("collector", "check")
    assert not container.is_healthy()
    command = container.declared["Entrypoint"] + container.declared["Cmd"]
    with subprocess.Popen(container.prefix + command) as engine:
        try:
            eventually(container.is_healthy)
            status = ("collector", "status", "--json")
            [daemon] = eventually(lambda: json.loads(container.run(*status))["daemons"])
            assert daemon["version"] == VERSION
            assert Path(f"/proc/{daemon['pid']}").stat().st_uid == 10001
            grafana = (
                "PGPASSWORD=$(cat /run/secrets/reader) psql -At -h 127.0.0.1 -U grafana metering"
            )
            eventually(lambda: machine.shell(grafana, typed="TABLE metering.latest"))

            with container.config.open("a") as config:
                config.write('[points.A]\nname = "Furnace"\n')
            os.kill(daemon["pid"], signal.SIGHUP)
            labels = ("collector", "pg", "psql", "-Atc", "SELECT name FROM collector.labels")
            eventually(lambda: container.run(*labels) == "Furnace")
            os.kill(daemon["pid"], signal.SIGTERM)
            assert engine.wait(30) == 0
        finally:
            engine.terminate()


def test_it_backs_up_and_restores(machine, container):
    count = ("collector", "pg", "psql", "-Atc", "SELECT count(*) FROM metering.measurements")
    assert ") 17." in container.run("pg_dump", "--version")
    before = container.run(*count)
    dump = container.run("collector", "backup", "--to", "/var/backups/collector", "--keep", "14")
    machine.shell(PSQL, typed="CREATE DATABASE restored OWNER collector")
    container.config.write_text(container.config.read_text().replace("/metering", "/restored"))
    assert container.run("collector", "restore", dump) == f"Restored {dump}."
    assert container.run(*count) == before != "0"


def test_other_commands_work_or_say_what_to_do_in_their_place(container):
    today = "--from $(date -d yesterday +%F) --to $(date -d '2 days' +%F)"
    for command in ("migrate", "compact", f"export {today}", "report --output - | wc -c"):
        assert "Traceback" not in container.run("sh", "-ec", f"collector {command}")
    assert "make demo" in container.run("collector", "demo", expect=1)
    assert "outside" in container.run("collector", "pg", "pg_upgrade", expect=2)
