"""Read an OAuth2 token reply."""

import re
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from collector.model.calls import CallFailure, Fault
from collector.model.errors import one_line
from collector.net.http import Reply
from collector.parsing.json import json_object
from collector.parsing.scalars import to_number

_USUAL_LIFETIME = 3600.0
_LONGEST_LIFETIME = 30 * 86400.0
_RENEW_AT = 0.9
_CREDENTIAL_ERRORS = ("invalid_client", "unauthorized_client", "invalid_grant")


@dataclass(frozen=True)
class Token:
    access: str = field(repr=False)
    renew_at: datetime
    """A little before it expires."""
    expires_at: datetime
    refresh: str | None = field(default=None, repr=False)


def read_token(reply: Reply, asked_at: datetime) -> Token:
    """Raises a CallFailure, which never quotes the reply, as that may hold a token."""
    document = json_object(reply.body)
    error = one_line(document.get("error", ""), 40)
    if error in _CREDENTIAL_ERRORS or reply.status in (400, 401):
        code = error if re.fullmatch(r"[A-Za-z_]+", error) else f"HTTP_{reply.status}"
        text = "the credentials were refused: check client_id and client_secret"
        raise CallFailure(Fault.BAD_CREDENTIALS, code, text, reply.call_id, status=reply.status)
    if reply.status != 200:
        refusal = reply.refusal()
        fault = refusal.fault if reply.status in (403, 429) else Fault.UNAVAILABLE
        text = "no token: " + refusal.text.replace("`url`", "`token_url`")
        raise replace(refusal, fault=fault, text=text)
    access, refresh = (_token_text(document.get(key)) for key in ("access_token", "refresh_token"))
    if access is None:
        raise CallFailure(
            Fault.UNAVAILABLE, "no_token", "the token reply holds no usable token", reply.call_id
        )
    lifetime = _lifetime(document.get("expires_in"))
    return Token(access, asked_at + _RENEW_AT * lifetime, asked_at + lifetime, refresh)


def _token_text(raw: object) -> str | None:
    text = raw.strip() if isinstance(raw, str) else ""
    return text if re.fullmatch(r"[!-~]{1,8192}", text) else None


def _lifetime(raw: object) -> timedelta:
    try:
        seconds = to_number(raw) or 0.0
    except ValueError:
        seconds = 0.0
    return timedelta(seconds=min(seconds, _LONGEST_LIFETIME) if seconds > 0 else _USUAL_LIFETIME)
