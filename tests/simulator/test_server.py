import ssl
from contextlib import closing
from http.client import HTTPConnection, HTTPSConnection

import pytest

from collector.simulator import Fault, serve
from tests.simulator.callers import Caller, status_request
from tests.support.tls import certificate


def send(connection, caller):
    headers = caller.bearer | {"Content-Type": "application/soap+xml"}
    connection.request("POST", "/soap", status_request([]), headers)
    return connection


def connect(server):
    return closing(HTTPConnection("127.0.0.1", server.port))


@pytest.fixture
def identity(tmp_path):
    """A self-signed certificate with its key, for both ends."""
    return certificate(tmp_path / "identity.pem")


def test_one_connection_carries_whole_replies_even_dripped():
    caller = Caller()
    size = len(caller.soap().body)
    caller.simulator.faults.queue("soap", Fault.drip(0.3))
    with serve(caller.simulator) as server, connect(server) as connection:
        for _ in range(2):
            assert len(send(connection, caller).getresponse().read()) == size


def test_dropped_call_gets_no_reply():
    caller = Caller()
    caller.simulator.faults.queue("soap", Fault.drop())
    with (
        serve(caller.simulator) as server,
        connect(server) as connection,
        pytest.raises(ConnectionError),
    ):
        send(connection, caller).getresponse()


def test_hung_call_blocks_neither_other_calls_nor_the_stop():
    caller = Caller()
    caller.simulator.faults.queue("soap", Fault.hang())
    with serve(caller.simulator) as server, connect(server) as other:
        hung = send(HTTPConnection("127.0.0.1", server.port), caller)
        while not caller.simulator.calls("soap"):
            server.stopping.wait(0.01)
        assert send(other, caller).getresponse().status == 200
    with closing(hung), pytest.raises(ConnectionError):
        hung.getresponse()


def test_tls_can_demand_a_client_certificate(identity):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=identity)
    tls.load_cert_chain(identity)
    tls.verify_mode = ssl.CERT_REQUIRED
    client = ssl.create_default_context(cafile=identity)
    client.check_hostname = False
    caller = Caller()

    def status(port):
        with closing(HTTPSConnection("127.0.0.1", port, context=client)) as connection:
            return send(connection, caller).getresponse().status

    with serve(caller.simulator, tls=tls) as server:
        with pytest.raises((ssl.SSLError, ConnectionError)):
            status(server.port)
        client.load_cert_chain(identity)
        assert status(server.port) == 200
