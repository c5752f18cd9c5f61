"""The simulator on a loopback port, with delays and broken connections made real."""

import socket
import ssl
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from threading import Event, Thread
from typing import Any

from collector.simulator.core import Simulator
from collector.simulator.messages import Response

_POLL_SECONDS = 0.05
_DRIP_SECONDS = 0.1


class Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, simulator: Simulator, port: int, tls: ssl.SSLContext | None) -> None:
        self.simulator = simulator
        self.stopping = Event()
        self._tls = tls
        self._connections: set[socket.socket] = set()
        super().__init__(("127.0.0.1", port), _Handler)
        self.port: int = self.server_address[1]
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"

    def get_request(self) -> tuple[socket.socket, Any]:
        connection, address = self.socket.accept()
        if self._tls:
            # The handshake is left to the connection's thread, where a stall blocks nobody.
            connection = self._tls.wrap_socket(
                connection, server_side=True, do_handshake_on_connect=False
            )
        self._connections.add(connection)
        return connection, address

    def service_actions(self) -> None:
        self.simulator.deliver()

    def close_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        # Callers that hang up or fail the handshake are part of the exercise.
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)
        elif isinstance(sys.exception(), ssl.SSLError):
            # Closing on unread bytes would reset the connection, and lose the alert that says why.
            with suppress(OSError):
                request.shutdown(socket.SHUT_WR)
                while request.recv(65536):
                    pass

    def server_close(self) -> None:
        self.stopping.set()
        for connection in self._connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        super().server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self) -> None:
        stated = self.headers.get("Content-Length", "0")
        if not stated.isdecimal() or "Transfer-Encoding" in self.headers:
            self.send_error(411)
            return
        body = self.rfile.read(int(stated))
        response = self.server.simulator.handle(
            self.command, self.server.url + self.path, dict(self.headers.items()), body
        )
        if self.server.stopping.wait(response.delay) or response.dropped:
            self.close_connection = True
            return
        self.send_response_only(response.status)
        for name, value in response.headers.items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(response.body)))
        self.end_headers()
        self._send_body(response)

    def do_GET(self) -> None:
        self.do_POST()

    def log_message(self, format: str, *args: Any) -> None:  # noqa: A002
        """The simulator keeps its own log."""

    def _send_body(self, response: Response) -> None:
        body = response.body
        pieces = max(1, min(len(body), int(response.drip / _DRIP_SECONDS)))
        for piece in range(pieces):
            if self.server.stopping.wait(response.drip / pieces):
                self.close_connection = True
                return
            self.wfile.write(body[len(body) * piece // pieces : len(body) * (piece + 1) // pieces])


@contextmanager
def serve(
    simulator: Simulator, port: int = 0, tls: ssl.SSLContext | None = None
) -> Iterator[Server]:
    """Serve on 127.0.0.1 until the block ends, which cuts any call still in progress."""
    with Server(simulator, port, tls) as server:
        thread = Thread(target=server.serve_forever, args=(_POLL_SECONDS,), daemon=True)
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
