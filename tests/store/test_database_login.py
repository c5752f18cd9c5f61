"""Why a connection fails is told, in English and in French."""

import socketserver
import struct
import threading
from contextlib import closing, contextmanager

import pytest

from collector.store.database import Database, DatabaseDown, DatabaseError, LoginRefused
from tests.support.commands import free_port
from tests.support.link import link_to


@contextmanager
def french_server(sqlstate, text):
    """It asks for a password, and then turns the client away."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            self.read_message()
            self.wfile.write(b"R" + struct.pack("!ii", 8, 3))
            self.rfile.read(1)
            self.read_message()
            fields = f"SFATAL\0VFATAL\0C{sqlstate}\0M{text}\0\0".encode()
            self.wfile.write(b"E" + struct.pack("!i", len(fields) + 4) + fields)

        def read_message(self):
            self.rfile.read(int.from_bytes(self.rfile.read(4)) - 4)

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            port = server.server_address[1]
            yield f"postgresql://me:pw@127.0.0.1:{port}/x?sslmode=disable&gssencmode=disable"
        finally:
            server.shutdown()


def failure(url):
    with closing(Database(url)) as database, pytest.raises(DatabaseError) as caught:
        database.require_writable()
    return caught.value


@pytest.mark.parametrize(
    ("sqlstate", "text", "kind"),
    [
        ("28P01", "authentification par mot de passe échouée pour « me »", LoginRefused),
        ("3D000", "la base de données « x » n'existe pas", LoginRefused),
        ("08P01", "SASL authentication failed", LoginRefused),
        ("53300", "désolé, trop de clients sont déjà connectés", DatabaseDown),
        ("53300", "trop de connexions pour le rôle « me »", DatabaseDown),
        ("57P03", "le système de bases de données se lance", DatabaseDown),
    ],
)
def test_server_that_speaks_french_is_understood(sqlstate, text, kind):
    with french_server(sqlstate, text) as url:
        error = failure(url)
    assert type(error) is kind
    assert text in str(error)


def test_tls_that_fails_is_told_from_a_server_that_is_away(url):
    assert type(failure(f"postgresql://127.0.0.1:{free_port()}/x")) is DatabaseDown
    with link_to(url) as link:
        assert "Check sslmode" in str(failure(f"{link.url}?sslmode=require"))
        link.down = True
        assert type(failure(f"{link.url}?sslmode=require")) is DatabaseDown


def test_server_that_would_speak_in_clear_is_refused_off_loopback(url):
    with link_to(url) as link:
        # This address leads to the same listener, and is not one of loopback's.
        elsewhere = link.url.replace("127.0.0.1", "0.0.0.0")
        assert "Check sslmode" in str(failure(elsewhere))
        with closing(Database(f"{elsewhere}?sslmode=disable")) as database:
            database.require_writable()


@pytest.mark.parametrize(
    ("url", "environment", "mode"),
    [
        ("host=db", {}, "require"),
        ("host=localhost,db", {}, "require"),
        ("host=localhost hostaddr=192.0.2.1", {}, "require"),
        ("dbname=x", {"PGHOST": "db"}, "require"),
        ("service=plain", {}, "require"),
        ("host=db sslmode=prefer", {}, "prefer"),
        ("host=db", {"PGSSLMODE": "prefer"}, None),
        ("host=db sslrootcert=system", {}, None),
        ("service=strict", {}, None),
        ("host=db", {"PGSERVICE": "strict"}, None),
        ("host=localhost,::1,/run/postgresql", {}, None),
        ("dbname=x", {}, None),
    ],
)
def test_tls_is_required_off_loopback_unless_a_mode_is_stated(
    tmp_path, monkeypatch, url, environment, mode
):
    services = tmp_path / "services"
    services.write_text("[plain]\nhost=db\n[strict]\nhost=db\nsslmode=verify-full\n")
    for name, value in (environment | {"PGSERVICEFILE": str(services)}).items():
        monkeypatch.setenv(name, value)
    assert Database(url).environment().get("PGSSLMODE") == mode
