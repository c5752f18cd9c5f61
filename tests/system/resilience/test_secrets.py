"""A provider that echoes our credentials, on every path by which a call can fail."""

import gzip
import itertools
import json
import subprocess
import threading
from base64 import b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from tests.support.commands import collector, daemon, eventually, free_port, get, write_settings
from tests.support.programs import program
from tests.support.providers import rest, soap
from tests.support.replies import envelope, fault, period, report, series, step

SECRET, TOKEN, PASSWORD = "planted-client-secret", "planted-access-token", "planted-password"
BASIC = b64encode(f"id:{SECRET}".encode()).decode()
BROKEN_OFF = "SELECT FROM metering.calls WHERE error_code = 'connection' GROUP BY source"


class Echo(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        echo = f"{self.headers['Authorization']} {SECRET}"
        error = json.dumps({"error": echo, "error_description": echo}).encode()
        if "token" in self.path:
            granted = json.dumps({"access_token": TOKEN}).encode()
            replies = [
                (200, granted),
                (200, granted[:-1]),
                (400, error),
                (200, granted),
                (200, granted),
            ]
        else:
            values = envelope(report(series(period(step(1, withdrawn=echo)), point=echo)))
            replies = [
                (401, error),
                (500, fault(echo, echo)),
                (200, f"<{echo}".encode()),
                (200, values),
                (0, b""),
            ]
        status, body = replies[next(self.server.counts[self.path[:5]]) % len(replies)]
        if not status:
            self.wfile.write(f"{echo}\r\n\r\n".encode())
            return
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        self.do_POST()

    def log_message(self, *_):
        pass


def test_no_secret_reaches_a_log_metric_page_error_or_archive(tmp_path, url, sql):
    port = free_port()
    with ThreadingHTTPServer(("127.0.0.1", 0), Echo) as server:
        server.counts = {path: itertools.count() for path in ("/toke", "/soap", "/rest")}
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        there = SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}")
        login = {"client_id": "id", "client_secret": SECRET}
        config = write_settings(
            tmp_path,
            url,
            database={"url": url, "password": PASSWORD},
            http={"listen": f"127.0.0.1:{port}"},
            sources={"speed": soap(there, **login), "view": rest(there, points=["P"], **login)},
        )
        with daemon(config) as process:
            eventually(lambda: len(sql(BROKEN_OFF)) == 2)
            seen = [get(port, path)[1] for path in ("/", "/metrics", "/healthz", "/readyz")]
        for command, status in (
            (["status"], 0),
            (["status", "--json"], 0),
            (["check"], 1),
            (["replay"], 0),
        ):
            result = collector(*command, config=config, expect=status)
            seen += [result.stdout, result.stderr]
        server.shutdown()
    seen += [process.log.read_text(), subprocess.check_output([program("pg_dump"), url], text=True)]
    seen += [
        gzip.decompress(body).decode() for (body,) in sql("SELECT body FROM collector.originals")
    ]
    everything = "\n".join(seen)
    assert "Bearer [secret]" in process.log.read_text()
    assert [secret for secret in (SECRET, TOKEN, PASSWORD, BASIC) if secret in everything] == []
