"""The socket on which systemd would listen, and a real Prometheus."""

import socket
import subprocess
from contextlib import contextmanager, suppress

import httpx

from tests.support.commands import free_port
from tests.support.programs import program


@contextmanager
def notify_socket(path):
    """Where a daemon's messages to systemd arrive."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.bind(str(path))
        link.settimeout(90)
        yield link


def wait_for(link, message):
    while message not in link.recv(4096).decode().splitlines():
        pass


class Prometheus:
    def __init__(self, config, storage):
        self._address = f"127.0.0.1:{free_port()}"
        self._command = [
            program("prometheus"),
            f"--config.file={config}",
            f"--storage.tsdb.path={storage}",
            f"--web.listen-address={self._address}",
            "--log.level=warn",
        ]

    def __enter__(self):
        self._process = subprocess.Popen(self._command)
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait()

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
