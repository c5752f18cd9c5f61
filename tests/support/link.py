"""A TCP relay to the tests' PostgreSQL, which a test can stall or cut."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

from psycopg.conninfo import conninfo_to_dict


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        link, era = self.server, self.server.era
        if link.down:
            return
        with suppress(OSError), socket.socket(socket.AF_UNIX) as upstream:
            upstream.connect(link.target)
            self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            other = {self.request: upstream, upstream: self.request}
            while not link.down:
                ready, _, _ = select.select(other, [], [], 0.05)
                if era != link.era:
                    link.closed.wait()
                for source in ready:
                    if not (data := source.recv(65536)):
                        return
                    other[source].sendall(data)


class Link(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), _Relay)
        parts = conninfo_to_dict(url)
        self.port, self.database = self.server_address[1], parts["dbname"]
        self.target = f"{parts['host']}/.s.PGSQL.5432"
        self.url = f"postgresql://collector@127.0.0.1:{self.port}/{self.database}"
        self.down, self.era, self.closed = False, 0, threading.Event()

    def stall(self):
        """Every open connection stays open, and carries nothing more."""
        self.era += 1


@contextmanager
def link_to(url):
    with Link(url) as link:
        threading.Thread(target=link.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield link
        finally:
            link.down = True
            link.closed.set()
            link.shutdown()
