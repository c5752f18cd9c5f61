"""Read an OAuth2 token reply."""

import re
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from collector.model.calls import CallFailure, Fault
from collector.net.http import Reply
from collector.parsing.json import json_object
from collector.parsing.scalars import to_number

_USUAL_LIFETIME = 3600.0
_LONGEST_LIFETIME = 30 * 86400.0
_RENEW_AT = 0.9
_NOT_ALLOWED = "ask the provider whether this application may use the API"
# Those of RFC 6749.
_ERRORS = {
    "invalid_client": (
        Fault.BAD_CREDENTIALS,
        "the credentials were refused: check client_id and client_secret",
    ),
    "invalid_grant": (Fault.BAD_CREDENTIALS, "the grant is wrong, spent or has expired"),
    "unauthorized_client": (Fault.BAD_CREDENTIALS, f"this grant is not allowed: {_NOT_ALLOWED}"),
    "access_denied": (Fault.NOT_SUBSCRIBED, f"access was denied: {_NOT_ALLOWED}"),
    "invalid_scope": (Fault.NOT_SUBSCRIBED, f"the scope was refused: {_NOT_ALLOWED}"),
    "invalid_request": (Fault.UNAVAILABLE, "the request was not understood: check `token_url`"),
    "unsupported_grant_type": (Fault.UNAVAILABLE, "this grant is not served: check `token_url`"),
    "server_error": (Fault.UNAVAILABLE, "the provider failed"),
    "temporarily_unavailable": (Fault.UNAVAILABLE, "the provider is unavailable for now"),
}


@dataclass(frozen=True)
class Token:
    access: str = field(repr=False)
    renew_at: datetime
    """A little before it expires."""
    expires_at: datetime
    refresh: str | None = field(default=None, repr=False)


def read_token(reply: Reply, asked_at: datetime) -> Token:
    """Raises a CallFailure, which quotes only the reply's `error`: the rest may hold a token."""
    document = json_object(reply.body)
    error = str(document.get("error") or "").strip().lower()
    if reply.status != 200 or error in _ERRORS:
        raise _failure(reply, error)
    access, refresh = (_token_text(document.get(key)) for key in ("access_token", "refresh_token"))
    if access is None:
        raise CallFailure(
            Fault.UNAVAILABLE, "no_token", "the token reply holds no usable token", reply.call_id
        )
    lifetime = _lifetime(document.get("expires_in"))
    return Token(access, asked_at + _RENEW_AT * lifetime, asked_at + lifetime, refresh)


def _failure(reply: Reply, error: str) -> CallFailure:
    """OAuth's own `error` decides. Where there is none that we know, the status does."""
    failure = reply.refusal()
    if error in _ERRORS and reply.status != 429:
        fault, text = _ERRORS[error]
    elif reply.status == 401:
        fault, text = _ERRORS["invalid_client"]
    elif reply.status == 400:
        fault, text = _ERRORS["invalid_request"]
    else:
        fault = failure.fault if reply.status in (403, 429) else Fault.UNAVAILABLE
        text = "no token: " + failure.text.replace("`url`", "`token_url`")
    code = error if re.fullmatch(r"[a-z_]{1,40}", error) else failure.code
    return replace(failure, fault=fault, code=code, text=text)


def _token_text(raw: object) -> str | None:
    text = raw.strip() if isinstance(raw, str) else ""
    return text if re.fullmatch(r"[!-~]{1,8192}", text) else None


def _lifetime(raw: object) -> timedelta:
    try:
        seconds = to_number(raw) or 0.0
    except ValueError:
        seconds = 0.0
    return timedelta(seconds=min(seconds, _LONGEST_LIFETIME) if seconds > 0 else _USUAL_LIFETIME)
