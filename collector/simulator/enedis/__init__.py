"""Enedis's Infra-J: a request now, a file later."""

from collector.simulator.enedis.delivery import Deliveries
from collector.simulator.enedis.document import IFJ_MAPPING
from collector.simulator.enedis.oauth import Authorize, Grants, Revoke, Token
from collector.simulator.enedis.rules import ENEDIS_KEY, EnedisRules
from collector.simulator.enedis.service import InfraJ
from collector.simulator.enedis.sites import Sites

__all__ = [
    "ENEDIS_KEY",
    "IFJ_MAPPING",
    "Authorize",
    "Deliveries",
    "EnedisRules",
    "Grants",
    "InfraJ",
    "Revoke",
    "Sites",
    "Token",
]
