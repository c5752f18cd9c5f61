"""Whether a connection must demand TLS. Left to itself, libpq falls back to clear text."""

import os
from collections.abc import Mapping
from typing import Any

from psycopg import pq

from collector.config.fields import is_loopback


def default_mode(login: Mapping[str, Any]) -> dict[str, str]:
    """The `sslmode` to add to a login: none if one is stated, or the server is on this machine."""
    options = _stated_elsewhere(login.get("service")) | dict(login)
    # `sslrootcert=system` makes libpq itself demand more.
    if options.get("sslmode") or options.get("sslrootcert") == "system":
        return {}
    hosts = str(options.get("hostaddr") or options.get("host") or "").split(",")
    is_local = all(host[:1] in ("", "/", "@") or is_loopback(host) for host in hosts)
    return {} if is_local else {"sslmode": "require"}


def _stated_elsewhere(service: str | None) -> dict[str, str]:
    """What libpq's environment and its service file say."""
    # libpq reads a service without connecting only where the environment names it.
    before = os.environ.get("PGSERVICE")
    if service:
        os.environ["PGSERVICE"] = service
    try:
        defaults = pq.Conninfo.get_defaults()
    finally:
        if service:
            del os.environ["PGSERVICE"]
            os.environ.update({"PGSERVICE": before} if before else {})
    return {
        option.keyword.decode(): os.fsdecode(option.val)
        for option in defaults
        if option.val
        and (option.val != option.compiled or (option.envvar or b"").decode() in os.environ)
    }
