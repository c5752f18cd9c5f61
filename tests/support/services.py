"""Stand-ins for systemd, which read the real unit, and a real Prometheus."""

import os
import pwd
import re
import shlex
import shutil
import socket
from contextlib import contextmanager, suppress

import httpx

from tests.support.commands import free_port
from tests.support.programs import program


@contextmanager
def notify_socket(path):
    """Where a daemon's messages to systemd arrive."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.bind(str(path))
        path.chmod(0o777)
        link.settimeout(90)
        yield link


def wait_for(link, message):
    while message not in link.recv(4096).decode().splitlines():
        pass


class Prometheus:
    def __init__(self, config, storage):
        self._address = f"127.0.0.1:{free_port()}"
        self.command = [
            program("prometheus"),
            f"--config.file={config}",
            f"--storage.tsdb.path={storage}",
            f"--web.listen-address={self._address}",
            "--log.level=warn",
        ]

    def get(self, path, **query):
        """The API's answer, or None while it is starting."""
        with suppress(httpx.ConnectError):
            reply = httpx.get(f"http://{self._address}/api/v1/{path}", params=query, timeout=60)
            if reply.status_code != 503:
                assert reply.status_code == 200, reply.text
                return reply.json()["data"]
        return None

    def query(self, expression, **options):
        found = self.get("query", query=expression, **options)
        return [float(sample["value"][1]) for sample in found["result"]] if found else []


class Systemd:
    """It does what the unit asks for, less the sandbox, with `nobody` as the unit's user."""

    def __init__(self, machine):
        self._machine, self._root, self._daemon = machine, machine.root, None
        self._user = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else os.geteuid()
        self.prometheus = None

    def systemctl(self, arguments):
        match arguments.split():
            case ["daemon-reload"]:
                self._load()
            case ["enable", "--now", "collector"]:
                self._load()
                self._start()
            case ["start", "collector"]:
                self._start()
            case ["stop", "collector"]:
                self._stop()
            case ["restart", "collector"]:
                self._stop()
                self._start()
            case ["restart", "prometheus"]:
                config = self._root / "etc/prometheus/prometheus.yml"
                self.prometheus = Prometheus(config, self._root / "var/lib/prometheus")
                self._machine.start(self.prometheus.command, {})
            case _:
                raise NotImplementedError(arguments)

    def _load(self):
        units = self._root / "etc/systemd/system"
        files = [units / "collector.service", *units.glob("collector.service.d/*.conf")]
        self._unit = "\n".join(file.read_text() for file in files)

    def _settings(self, key):
        return re.findall(f"^{key}=(.*)", self._unit, re.MULTILINE)

    def _start(self):
        state = self._root / "var/lib" / self._settings("StateDirectory")[0]
        state.mkdir(mode=0o700, exist_ok=True)
        if state.stat().st_uid != self._user:
            self._hand_over(state)
        run = self._root / "run/collector"
        shutil.rmtree(run, ignore_errors=True)
        run.mkdir(parents=True)
        for credential in self._settings("LoadCredential"):
            name, source = credential.split(":")
            shutil.copy(source, run / name)
        self._hand_over(run)
        environment = {
            "STATE_DIRECTORY": str(state),
            "CREDENTIALS_DIRECTORY": str(run),
            "NOTIFY_SOCKET": str(run / "notify"),
        }
        with notify_socket(run / "notify") as link:
            command = shlex.split(self._settings("ExecStart")[0])
            self._daemon = self._machine.start(command, environment, self._user)
            wait_for(link, "READY=1")

    def _stop(self):
        self._daemon.terminate()
        assert self._daemon.wait() == 0

    def _hand_over(self, folder):
        for path in [folder, *folder.rglob("*")]:
            os.chown(path, self._user, -1, follow_symlinks=False)
