"""The HTTP server. It has threads of its own, so it answers whatever the daemon is waiting for."""

import socket
import ssl
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any, TypeAlias
from urllib.parse import parse_qsl

import structlog

from collector.config.settings import Address, HttpSettings
from collector.model.errors import CollectorError, UsageError

log = structlog.get_logger()


@dataclass(frozen=True)
class Request:
    query: Mapping[str, str]
    headers: Mapping[str, str]
    """With names in lower case."""


@dataclass(frozen=True)
class Response:
    status: int
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = field(default_factory=dict)


Routes: TypeAlias = Mapping[str, Callable[[Request], Response]]
CurrentTls: TypeAlias = Callable[[], ssl.SSLContext | None]

_TLS_HANDSHAKE = b"\x16"
_USE_TLS = Response(400, b"this port speaks TLS: use https://\n")


def tls_context(settings: HttpSettings) -> ssl.SSLContext | None:
    if not settings.cert_file:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password given, OpenSSL would ask for one on the terminal.
        context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise UsageError(
            f"http.cert_file {settings.cert_file} and its key cannot be loaded: {error.strerror}. "
            "Both must be PEM, and the key must have no password."
        ) from None
    return context


@contextmanager
def serve(address: Address, routes: Routes, tls: CurrentTls = lambda: None) -> Iterator[Address]:
    """Serve until the block ends. Gives the address that was bound, which matters for port 0."""
    try:
        server = _Server(address, routes, tls)
    except OSError as error:
        raise CollectorError(
            f"Cannot listen on {address}: {error.strerror}. "
            "Stop the program that has this port, or change http.listen."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield Address(address.host, server.server_address[1])
        finally:
            server.shutdown()


class _Server(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, address: Address, routes: Routes, tls: CurrentTls) -> None:
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self.routes, self.tls = routes, tls
        super().__init__(address, _Handler)

    def server_bind(self) -> None:
        # HTTPServer's own looks up the host's name, which can hang where there is no DNS.
        TCPServer.server_bind(self)

    def finish_request(self, request: Any, client_address: Any) -> None:
        """This runs in the client's own thread, so a slow handshake holds up no other."""
        request.settimeout(_Handler.timeout)
        if (tls := self.tls()) and request.recv(1, socket.MSG_PEEK) == _TLS_HANDSHAKE:
            with tls.wrap_socket(request, server_side=True) as secured:
                super().finish_request(secured, client_address)
        else:
            super().finish_request(request, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        self.wfile.write(self._answer().body)

    def do_HEAD(self) -> None:
        self._answer()

    def _answer(self) -> Response:
        path, _, query = self.path.partition("?")
        headers = {name.lower(): value for name, value in self.headers.items()}
        try:
            route = self.server.routes.get(path, lambda _: Response(404, b"not found\n"))
            # A container's health check knows nothing of the certificate.
            is_open = path == "/healthz" or isinstance(self.connection, ssl.SSLSocket)
            if is_open or not self.server.tls():
                response = route(Request(dict(parse_qsl(query)), headers))
            else:
                response = _USE_TLS
        except Exception:
            log.exception("a page failed", path=path)
            response = Response(500, b"this page failed: see the log\n")
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(response.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        for name, value in response.headers.items():
            self.send_header(name, value)
        self.end_headers()
        return response

    def version_string(self) -> str:
        return "collector"

    def log_message(self, *_: Any) -> None:
        """Scrapes would drown the log."""
