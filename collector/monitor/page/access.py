"""Who may see the page. Load curves are confidential."""

import base64
import hashlib
import hmac
import re

from collector.config.fields import is_loopback
from collector.config.settings import HttpSettings
from collector.monitor.server import Request, Response

_NO_PASSWORD = Response(
    403,
    b"The status page shows confidential load curves, and http.listen is not a loopback address. "
    b"Set http.password to see it. /metrics, /healthz and /readyz need none.\n",
)
_FOREIGN_HOST = Response(
    403,
    b"The status page answers only to localhost or a loopback address. "
    b"Behind a proxy, have it send the header Host: localhost.\n",
)
_CHALLENGE = Response(
    401,
    b"Give http.password, with any user name.\n",
    headers={"WWW-Authenticate": 'Basic realm="collector", charset="UTF-8"'},
)


def refusal(settings: HttpSettings, request: Request) -> Response | None:
    """The answer to a request that may not see the page."""
    if is_loopback(settings.listen.host):
        # Any web site can point a name of its own at 127.0.0.1, and then read what answers there.
        if not _names_loopback(request.headers.get("host", "")):
            return _FOREIGN_HOST
    elif settings.password is None:
        return _NO_PASSWORD
    if settings.password is None:
        return None
    given = _password(request.headers.get("authorization", ""))
    wanted = settings.password.get_secret_value().encode()
    # Digests are of one length, so the time taken does not give away the password's.
    same = hmac.compare_digest(hashlib.sha256(given).digest(), hashlib.sha256(wanted).digest())
    return None if same else _CHALLENGE


def _names_loopback(header: str) -> bool:
    found = re.fullmatch(r"(?:\[([0-9a-fA-F:]+)\]|([\w.-]+?)\.?)(?::\d+)?", header.strip())
    return found is not None and is_loopback(found[1] or found[2])


def _password(header: str) -> bytes:
    scheme, _, token = header.strip().partition(" ")
    try:
        return base64.b64decode(token).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""
