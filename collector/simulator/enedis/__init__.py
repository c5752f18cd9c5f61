"""Enedis's Infra-J: a request now, a file later."""

from collector.simulator.enedis.delivery import Deliveries
from collector.simulator.enedis.document import IFJ_MAPPING, IFJ_MAPPINGS
from collector.simulator.enedis.routes import enedis_routes
from collector.simulator.enedis.rules import ENEDIS_KEY, SGE_CONTRACT, SGE_LOGIN, EnedisRules
from collector.simulator.enedis.sge import SGE_PATH
from collector.simulator.enedis.sites import Sites

__all__ = [
    "ENEDIS_KEY",
    "IFJ_MAPPING",
    "IFJ_MAPPINGS",
    "SGE_CONTRACT",
    "SGE_LOGIN",
    "SGE_PATH",
    "Deliveries",
    "EnedisRules",
    "Sites",
    "enedis_routes",
]
