"""Where each of Enedis's services is."""

from typing import Any

from collector.simulator.access import Client
from collector.simulator.enedis.delivery import Deliveries
from collector.simulator.enedis.desk import OrderDesk
from collector.simulator.enedis.oauth import Authorize, Grants, Revoke, Token
from collector.simulator.enedis.rules import EnedisRules
from collector.simulator.enedis.service import InfraJ
from collector.simulator.enedis.sge import SGE_PATH, Sge
from collector.simulator.service import Service


def enedis_routes(
    clients: dict[str, Client], seed: int, rules: EnedisRules, deliveries: Deliveries
) -> dict[str, Service[Any]]:
    grants, desk = Grants(clients, seed, rules), OrderDesk(rules, deliveries)
    return {
        "/v1/oauth2/authorize": Authorize(grants),
        "/v1/oauth2/token": Token(grants),
        "/v1/oauth2/revoke": Revoke(grants),
        # Where Enedis's other APIs get their tokens today.
        "/oauth2/v3/token": Token(grants),
        "/v1/daily_metering_data_request": InfraJ(grants, desk),
        SGE_PATH: Sge(rules, desk),
    }
