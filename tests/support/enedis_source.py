"""The settings of an Enedis source that works against the simulator."""

from collector.simulator import CLIENT_ID, CLIENT_SECRET, ENEDIS_KEY, IFJ_MAPPING, REDIRECT_URI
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
        "inbox": str(inbox),
        "keys": [ENEDIS_KEY],
        "meters": [meter()],
        "ifj": IFJ_MAPPING,
    }
