"""The settings of an Enedis source that works against the simulator."""

from collector.simulator import (
    CLIENT_ID,
    CLIENT_SECRET,
    ENEDIS_KEY,
    IFJ_MAPPING,
    REDIRECT_URI,
    SGE_CONTRACT,
    SGE_LOGIN,
    SGE_PATH,
)
from tests.support.enedis_files import PRM

OTHER_PRM = "30000000000002"


def meter(prm=PRM, **changes):
    holders = [{"name": "Example SA", "consumption": True, "production": False}]
    return {"prm": prm, "holders": holders} | changes


def source_table(url, inbox):
    return {
        "kind": "enedis",
        "url": url,
        "client_id": CLIENT_ID,
        "client_secret": CLIENT_SECRET,
        "redirect_uri": REDIRECT_URI,
        "contact_channel": "11111111",
    } | _after_the_order(inbox)


def client_credentials(url):
    """What to change in `source_table` for the grant that needs no login."""
    token_url = f"{url}/oauth2/v3/token"
    return {"grant": "client_credentials", "token_url": token_url, "redirect_uri": None}


def sge_table(url, inbox):
    account = {"login": SGE_LOGIN, "contract": SGE_CONTRACT}
    return {"kind": "enedis-sge", "url": url + SGE_PATH} | account | _after_the_order(inbox)


def _after_the_order(inbox):
    return {"inbox": str(inbox), "keys": [ENEDIS_KEY], "meters": [meter()], "ifj": IFJ_MAPPING}
