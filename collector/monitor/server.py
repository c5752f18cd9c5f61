"""The HTTP server. It has threads of its own, so it answers whatever the daemon is waiting for."""

import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any, TypeAlias
from urllib.parse import parse_qsl

import structlog
from cheroot import wsgi
from cheroot.makefile import MakeFile
from cheroot.server import HTTPConnection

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

_CONNECTIONS = 24
_IDLE_SECONDS, _LONGEST_SECONDS = 10, 60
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
    server = _Server(address, routes, tls)
    try:
        server.prepare()
    except OSError as error:
        cause = str(error).rpartition("] ")[2].rstrip(")")
        raise CollectorError(
            f"Cannot listen on {address}: {cause}. "
            "Stop the program that has this port, or change http.listen."
        ) from None
    threading.Thread(target=server.serve, daemon=True).start()
    try:
        yield Address(address.host, int(server.bind_addr[1]))
    finally:
        server.make_room(0)
        server.stop()


class _Connection(HTTPConnection):
    """cheroot shakes hands in the thread that accepts, where one slow client would stop all."""

    socket: Any

    def communicate(self) -> bool:
        server: Any = self.server
        with suppress(OSError):
            if (tls := server.tls()) and self.socket.recv(1, socket.MSG_PEEK) == _TLS_HANDSHAKE:
                self.socket = tls.wrap_socket(
                    self.socket, server_side=True, do_handshake_on_connect=False
                )
                self.socket.do_handshake()
                self.rfile, self.wfile = (MakeFile(self.socket, mode) for mode in ("rb", "wb"))
                self.ssl_env = {"HTTPS": "on"}
            super().communicate()  # type: ignore[no-untyped-call]
        server.opened.pop(self, None)
        return False


class _Server(wsgi.Server):
    ConnectionClass = _Connection
    max_request_header_size = 2**16
    max_request_body_size = 2**10
    keep_alive_conn_limit = 0
    expiration_interval = 0.1

    def __init__(self, address: Address, routes: Routes, tls: CurrentTls) -> None:
        super().__init__(
            (address.host, address.port),
            self._application,
            numthreads=_CONNECTIONS,
            server_name="collector",
            request_queue_size=128,
            timeout=_IDLE_SECONDS,
            shutdown_timeout=1,
            accepted_queue_size=_CONNECTIONS,
        )
        self._routes, self.tls = routes, tls
        self.opened: dict[HTTPConnection, float] = {}

    def process_conn(self, conn: HTTPConnection) -> None:
        self.make_room(_CONNECTIONS - 1)
        self.opened[conn] = time.monotonic()
        super().process_conn(conn)

    def make_room(self, most: int) -> None:
        """Cut the oldest connections, so that slow clients cannot keep a probe out."""
        for conn, since in list(self.opened.items()):
            if len(self.opened) > most or time.monotonic() - since > _LONGEST_SECONDS:
                self.opened.pop(conn, None)
                with suppress(OSError):
                    socket.socket.shutdown(conn.socket, socket.SHUT_RDWR)

    def error_log(self, msg: str = "", level: int = 0, traceback: bool = False) -> None:
        """A client that hangs up, or that speaks no HTTP, is no news."""

    def _application(self, environ: dict[str, Any], start: Callable[..., object]) -> list[bytes]:
        response = self._answer(environ)
        headers = {
            "Content-Type": response.content_type,
            "Content-Length": str(len(response.body)),
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
            **response.headers,
        }
        start(f"{response.status} {HTTPStatus(response.status).phrase}", list(headers.items()))
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [response.body]

    def _answer(self, environ: dict[str, Any]) -> Response:
        path = environ["PATH_INFO"]
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return Response(405, b"only GET is served\n", headers={"Allow": "GET, HEAD"})
        # A container's health check knows nothing of the certificate.
        if self.tls() and "HTTPS" not in environ and path != "/healthz":
            return _USE_TLS
        headers = {
            name.removeprefix("HTTP_").replace("_", "-").lower(): value
            for name, value in environ.items()
            if name.startswith("HTTP_")
        }
        try:
            route = self._routes.get(path, lambda _: Response(404, b"not found\n"))
            return route(Request(dict(parse_qsl(environ["QUERY_STRING"])), headers))
        except Exception:
            log.exception("a page failed", path=path)
            return Response(500, b"this page failed: see the log\n")
