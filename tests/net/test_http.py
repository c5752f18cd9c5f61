"""The transport, against servers on loopback that misbehave."""

import asyncio
import gzip
import json
import socket
import ssl
import threading
import zlib
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from collector.model import limits
from collector.model.calls import CallFailure, Fault
from collector.model.errors import UsageError
from collector.net.http import HttpTransport, Reply, Request, TooLate
from collector.net.oauth import read_token
from collector.rte.credentials import ClientCredentials
from collector.rte.settings import SoapSettings
from collector.simulator import CLIENT_ID, CLIENT_SECRET, Simulator, serve
from tests.rte.soap.test_messages import SETTINGS
from tests.support.commands import free_port
from tests.support.tls import certificate


@contextmanager
def answering(status=200, body=b"", **headers):
    """A server that always gives one reply, and notes the paths that it was asked for."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_response(status)
            for name, value in ({"Content_Length": len(body)} | headers).items():
                self.send_header(name.replace("_", "-"), str(value))
            self.end_headers()
            self.wfile.write(body)

        def do_CONNECT(self):
            self.do_GET()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()


def get(url, secrets=()):
    transport = HttpTransport(SoapSettings(**SETTINGS))
    return asyncio.run(transport.send(Request("GET", url, {}, secrets=secrets)))


def refusal(action, *arguments, **options):
    with pytest.raises(CallFailure) as caught:
        action(*arguments, **options)
    return caught.value


def test_redirect_is_never_followed():
    with answering() as target, answering(307, Location=target.url) as server:
        assert "redirect" in get(server.url).refusal().text
    assert target.asked == []


def test_request_that_would_leave_too_late_is_not_sent():
    with answering() as server:
        late = HttpTransport(SoapSettings(**SETTINGS)).send(
            Request("GET", server.url, {}, leave_within=0)
        )
        with pytest.raises(TooLate):
            asyncio.run(late)
    assert server.asked == []


def test_gzip_is_inflated():
    with answering(body=gzip.compress(b"hello"), Content_Encoding="gzip") as server:
        assert get(server.url).body == b"hello"


def test_reply_that_inflates_past_the_limit_is_refused():
    bomb = zlib.compress(bytes(limits.REPLY_BYTES + 1), 1)
    with answering(body=bomb, Content_Encoding="deflate") as server:
        assert refusal(get, server.url).code == "too_large"


def test_reply_shorter_than_it_said_is_unreadable():
    with answering(body=b"abc", Content_Length=99) as server:
        assert refusal(get, server.url).fault is Fault.UNREADABLE


def test_echoed_secret_is_blanked_out():
    with answering(400, b"bad token s3cr3t/t0ken or s3cr3t%2Ft0ken") as server:
        assert get(server.url, ("s3cr3t/t0ken",)).body == b"bad token [secret] or [secret]"


def test_proxy_is_used_for_other_hosts_but_never_for_loopback(monkeypatch):
    with answering(502) as proxy, answering() as server:
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("https_proxy", proxy.url)
        monkeypatch.setenv("http_proxy", proxy.url)
        assert get(server.url).status == 200
        refusal(get, "https://provider.invalid/")
    assert proxy.asked == ["provider.invalid:443"]


@pytest.fixture
def environment(monkeypatch):
    for name in ("http", "https", "all", "no"):
        monkeypatch.delenv(f"{name}_proxy", raising=False)
        monkeypatch.delenv(f"{name.upper()}_PROXY", raising=False)
    return monkeypatch.setenv


def test_no_proxy_may_list_networks(environment):
    with answering(502) as proxy:
        environment("HTTPS_PROXY", proxy.url)
        environment("NO_PROXY", "fd00::/8,10.0.0.0/8,[::1]")
        found = refusal(get, "https://provider.invalid/")
    assert proxy.asked == ["provider.invalid:443"]
    assert ("through the proxy 127.0.0.1" in found.text, found.was_sent) == (True, False)


def test_socks_proxy_is_used(environment):
    def listen():
        link, _ = proxy.accept()
        with link:
            greetings.append(link.recv(1))
            link.sendall(b"no SOCKS here")

    greetings = []
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        threading.Thread(target=listen).start()
        environment("ALL_PROXY", f"socks5://127.0.0.1:{proxy.getsockname()[1]}")
        found = refusal(get, "https://provider.invalid/")
    assert greetings == [b"\x05"]
    assert ("through the proxy" in found.text, found.was_sent) == (True, False)


def test_proxy_that_cannot_serve_is_named_without_its_password(environment):
    environment("ALL_PROXY", "socks4://user:hunter2@127.0.0.1:1")
    found = refusal(get, "https://provider.invalid/")
    assert "ALL_PROXY must be" in found.text
    assert "hunter2" not in found.text


def test_refused_connection_is_known_not_to_have_left():
    assert not refusal(get, f"http://127.0.0.1:{free_port()}").was_sent
    with answering(body=b"abc", Content_Length=99) as server:
        assert refusal(get, server.url).was_sent


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        ({"retry-after": "18000"}, 5),
        ({"retry-after": "Tue, 03 Mar 2026 13:00:00 GMT"}, 3),
        ({"reset": "1772539200"}, 2),
        ({"retry-after": "999999"}, 24),
    ],
)
def test_a_wait_of_hours_is_kept_up_to_a_day(header, hours):
    reply = Reply(429, b"", header | {"date": "Tue, 03 Mar 2026 10:00:00 GMT"})
    assert reply.wait == timedelta(hours=hours)


def test_id_in_a_header_goes_with_the_refusal():
    with answering(500, X_CorrelationID="Id-42") as server:
        assert get(server.url).refusal().call_id == "Id-42"


def token(server, now=None, **settings):
    login = {
        "url": f"{server.url}/soap",
        "client_id": CLIENT_ID,
        "client_secret": f" {CLIENT_SECRET}\n",
    }
    source = SoapSettings(**SETTINGS | login | settings)
    credentials = ClientCredentials(source, HttpTransport(source))
    return [asyncio.run(credentials.token(moment)) for moment in now or [datetime.now(UTC)]]


def test_token_is_kept_and_renewed_before_it_expires():
    start = datetime.now(UTC)
    with serve(Simulator()) as server:
        first, second, third = token(server, [start + timedelta(minutes=m) for m in (0, 100, 115)])
    assert first == second != third


def test_wrong_secret_is_refused_with_the_remedy():
    with serve(Simulator()) as server:
        found = refusal(token, server, client_secret="wrong")
    assert (found.fault, found.code) == (Fault.BAD_CREDENTIALS, "invalid_client")
    assert "client_secret" in found.text


@pytest.mark.parametrize(
    ("status", "error", "fault", "code"),
    [
        (400, "invalid_client", Fault.BAD_CREDENTIALS, "invalid_client"),
        (400, "invalid_grant", Fault.BAD_CREDENTIALS, "invalid_grant"),
        (401, None, Fault.BAD_CREDENTIALS, "HTTP_401"),
        (400, "invalid_scope", Fault.NOT_SUBSCRIBED, "invalid_scope"),
        (400, "Invalid_request", Fault.UNAVAILABLE, "invalid_request"),
        (400, "unsupported_grant_type", Fault.UNAVAILABLE, "unsupported_grant_type"),
        (401, "temporarily_unavailable", Fault.UNAVAILABLE, "temporarily_unavailable"),
        (400, "their_own_word", Fault.UNAVAILABLE, "their_own_word"),
        (400, "bad token T0ken-42", Fault.UNAVAILABLE, "HTTP_400"),
        (400, None, Fault.UNAVAILABLE, "HTTP_400"),
        (429, "access_denied", Fault.THROTTLED, "access_denied"),
    ],
)
def test_oauths_own_error_decides_and_is_shown(status, error, fault, code):
    body = json.dumps({"error": error, "error_description": "T0ken-42"}).encode()
    found = refusal(read_token, Reply(status, body), datetime.now(UTC))
    assert (found.fault, found.code) == (fault, code)
    assert "t0ken" not in str(found).lower()


def test_client_certificate_and_ca_file_work_together(tmp_path):
    theirs, ours = certificate(tmp_path / "server.pem"), certificate(tmp_path / "client.pem")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=ours)
    tls.load_cert_chain(theirs)
    tls.verify_mode = ssl.CERT_REQUIRED
    with serve(Simulator(), tls=tls) as server:
        assert token(server, ca_file=theirs, cert_file=ours)
        assert refusal(token, server, ca_file=theirs).fault is Fault.UNAVAILABLE
        untrusted = refusal(token, server, cert_file=ours)
    assert untrusted.code == "tls"
    assert "ca_file" in untrusted.text


@pytest.mark.parametrize("key", ["ca_file", "cert_file"])
def test_certificate_that_is_not_pem_is_a_mistake_in_the_settings(tmp_path, key):
    (tmp_path / "x").write_text("hello")
    with pytest.raises(UsageError, match=key):
        HttpTransport(SoapSettings(**SETTINGS, **{key: tmp_path / "x"}))
