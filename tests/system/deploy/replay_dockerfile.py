"""The Dockerfile, replayed with no Docker engine. It is slow, so only CI asks pytest for it."""

import json
import shutil
from pathlib import Path
from urllib.parse import quote

import httpx
import psycopg

from tests.support.commands import eventually
from tests.support.machine import CHECKOUT, copy, machine, prepare_stack
from tests.support.providers import provider


def build(host):
    """Carry out the Dockerfile's steps, and return what the last stage declares."""
    allowed = (CHECKOUT / ".dockerignore").read_text().splitlines()
    image, folder = {}, None
    for line in host.localise((CHECKOUT / "Dockerfile").read_text()).splitlines():
        instruction, _, rest = line.partition(" ")
        if instruction == "FROM" and folder:
            shutil.rmtree(folder)
            image, folder = {}, None
        elif instruction == "WORKDIR":
            folder = Path(rest)
        elif instruction == "COPY" and rest.startswith("--from"):
            assert rest.split()[1:] == [f"{host.root}/opt/collector"] * 2
        elif instruction == "COPY":
            *names, target = rest.split()
            for name in names:
                assert f"!{name}" in allowed
                copy(name, folder / target / name if target.endswith("/") else folder / target)
        elif instruction == "RUN" and not rest.startswith("useradd"):
            host.shell(rest, folder)
        image[instruction] = rest
    return image


def test_what_the_dockerfile_installs_collects_into_the_stacks_database_and_is_healthy():
    with provider() as simulator, machine(simulator) as host:
        image, deploy, server = build(host), prepare_stack(host), host.postgres()
        secrets = shutil.copytree(deploy / "secrets", host.root / "run/secrets")
        secrets.chmod(0o755)
        initial = host.localise((deploy / "postgres/init.sql").read_text())
        host.shell(f"psql -h {server} -U postgres -v ON_ERROR_STOP=1", deploy, initial)

        host.words["@postgres/"] = f"@{quote(str(server), safe='')}/"
        environment = dict(pair.split("=") for pair in image["ENV"].split())
        environment["HOME"] = "/home/collector"  # An engine takes this from the image's user.
        config = Path(environment["COLLECTOR_CONFIG"])
        config.parent.mkdir(parents=True)
        config.write_text(host.localise((deploy / "config.toml").read_text()))
        user = int(image["USER"].split(":")[0])
        assert user != 0

        def is_healthy():
            check = json.loads(image["HEALTHCHECK"].partition("CMD")[2])
            return host.start(check, environment, user).wait() == 0

        assert not is_healthy()
        command = json.loads(image["ENTRYPOINT"]) + json.loads(image["CMD"])
        process = host.start(command, environment, user)
        eventually(lambda: process.poll() is not None or is_healthy())
        assert process.poll() is None

        def password(name):
            return (secrets / name).read_text().strip()

        def page():
            return httpx.get(f"http://127.0.0.1:{host.port}/", auth=("", password("page"))).text

        eventually(lambda: "of the last 48 hours" in page())
        login = {"host": str(server), "dbname": "metering", "password": password("reader")}
        with psycopg.connect(user="grafana", autocommit=True, **login) as grafana:
            eventually(lambda: grafana.execute("SELECT FROM metering.latest").rowcount)
