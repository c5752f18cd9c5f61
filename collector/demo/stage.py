"""The simulated providers that `demo` and `simulate` serve, and the settings that call them."""

import json
from datetime import timedelta
from pathlib import Path

from collector.simulator import (
    CLIENT_ID,
    CLIENT_SECRET,
    ENEDIS_KEY,
    IFJ_MAPPING,
    REDIRECT_URI,
    EnedisRules,
    Publication,
    Simulator,
)

PRM = "30000000000001"


def build(
    points: int, quota: timedelta, inbox: Path, seed: int = 0, late_share: float = 0
) -> Simulator:
    inbox.mkdir(parents=True, exist_ok=True)
    delay = (timedelta(minutes=5), timedelta(minutes=15))
    return Simulator(
        seed=seed,
        points=points,
        quota=quota,
        publication=Publication(delay=delay, late_share=late_share),
        enedis=EnedisRules(inbox=inbox, delivery_delay=timedelta(seconds=3)),
    )


def sources(
    url: str, quota: timedelta, inbox: Path, soap: str = "", *, needs_login: bool = True
) -> str:
    """The settings that collect from it, as TOML. `soap` is added to the SOAP source.

    With `needs_login`, Enedis waits for `collector enedis login`.
    """
    grant = f'redirect_uri = "{REDIRECT_URI}"' if needs_login else 'grant = "client_credentials"'
    credentials = f'client_id = "{CLIENT_ID}"\nclient_secret = "{CLIENT_SECRET}"'
    interval = f'call_interval = "{max(100, round(quota.total_seconds() * 61 / 60 * 1000))}ms"'
    layout = {key: value for key, value in IFJ_MAPPING.items() if key != "curves"}
    return f"""
[sources.speed]
kind = "rte-soap"
url = "{url}/soap"
{credentials}
sender_eic = "17X100000000001V"
{interval}
{soap}

[sources.view]
kind = "rte-rest"
url = "{url}/rest"
{credentials}
in_means = "injected"
repairs = "speed"
{interval}

[sources.sites]
kind = "enedis"
url = "{url}"
{credentials}
{grant}
contact_channel = "11111111"
inbox = {json.dumps(str(inbox.absolute()), ensure_ascii=False)}
keys = ["{ENEDIS_KEY}"]
poll_every = "1s"

[[sources.sites.meters]]
prm = "{PRM}"
holders = [{{ name = "Simulated SA", consumption = true, production = false }}]

# This layout is made up: Enedis does not publish its own.
[sources.sites.ifj]
{_keys(layout)}

[sources.sites.ifj.curves]
{_keys(IFJ_MAPPING["curves"])}
"""


def _keys(table: dict[str, str]) -> str:
    return "\n".join(f"{key} = {json.dumps(value)}" for key, value in table.items())
