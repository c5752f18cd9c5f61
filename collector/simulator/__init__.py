"""A stand-in for RTE and Enedis, for the demo and the tests.

It shares no code with the rest of the package, so that one misreading of a guide cannot hide
on both sides of a test.

    simulator = Simulator(points=100, quota=timedelta(milliseconds=100))
    simulator.faults.queue("soap", Fault.status(503), times=2)
    correction = simulator.world.hold_back(simulator.world.points[0], start, end)

    with serve(simulator) as server:
        ...  # Collect from f"{server.url}/soap" as CLIENT_ID, with CLIENT_SECRET.
        correction.release()

    assert stored == {(r.point, r.product, r.ts): r.value for r in simulator.world.rows(start, end)}
    assert simulator.quota_breaches == 0

On a virtual clock, pass `clock=` and call `simulator.handle(method, url, headers, body)`.
"""

from collector.simulator.access import CLIENT_ID, CLIENT_SECRET, REDIRECT_URI, Client
from collector.simulator.core import Simulator
from collector.simulator.enedis import (
    ENEDIS_KEY,
    IFJ_MAPPING,
    IFJ_MAPPINGS,
    SGE_CONTRACT,
    SGE_LOGIN,
    SGE_PATH,
    EnedisRules,
)
from collector.simulator.faults import Fault
from collector.simulator.messages import Api, Call, Response
from collector.simulator.rest import RestRules
from collector.simulator.server import Server, serve
from collector.simulator.soap import SoapRules
from collector.simulator.world import PRODUCTS, Correction, Publication, Row, World

__all__ = [
    "CLIENT_ID",
    "CLIENT_SECRET",
    "ENEDIS_KEY",
    "IFJ_MAPPING",
    "IFJ_MAPPINGS",
    "PRODUCTS",
    "REDIRECT_URI",
    "SGE_CONTRACT",
    "SGE_LOGIN",
    "SGE_PATH",
    "Api",
    "Call",
    "Client",
    "Correction",
    "EnedisRules",
    "Fault",
    "Publication",
    "Response",
    "RestRules",
    "Row",
    "Server",
    "Simulator",
    "SoapRules",
    "World",
    "serve",
]
