"""The kinds of value that settings hold, and the base of every table of settings."""

import ipaddress
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, ClassVar
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from collector.config.origin import Origin
from collector.model.errors import Unreadable, quoted
from collector.model.values import point_code
from collector.parsing.text import decode

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_DURATION_PART = r"(\d{1,9}(?:\.\d{1,9})?) ?(ms|s|m|h|d) ?"
_CENTURY = 36500 * _SECONDS["d"]
_SECRET_BYTES = 64 * 1024
_UNREAD_SECRET = "0" * 64
"""Stands in for a secret that the command has no use for. It has the shape of any kind."""


@dataclass(frozen=True)
class Mistake:
    """Stands in for a value that is wrong, so that it is reported together with the others."""

    message: str
    suffix: str = ""
    """What the key that the user wrote has after the field's name."""


def parse_duration(text: object) -> timedelta:
    if isinstance(text, timedelta):
        return text
    spelled = text.strip().lower() if isinstance(text, str) else ""
    if not re.fullmatch(f"(?:{_DURATION_PART})+", spelled):
        raise ValueError(
            'must be a duration in quotes, such as "250ms", "61s", "30m", "36h" or "7d"'
        )
    seconds = sum(float(n) * _SECONDS[unit] for n, unit in re.findall(_DURATION_PART, spelled))
    if seconds > _CENTURY:
        raise ValueError("must be shorter than a century")
    return timedelta(seconds=seconds)


def at_least(text: str) -> AfterValidator:
    """A lower bound for a Duration."""

    def check(duration: timedelta) -> timedelta:
        if duration < parse_duration(text):
            raise ValueError(f'must be at least "{text}"')
        return duration

    return AfterValidator(check)


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _check_url(text: str) -> str:
    url = text.strip()
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not parts.hostname or not re.fullmatch(r"[!-~]+", url):
        raise ValueError("must be a full address, such as https://host/path")
    if parts.username is not None:
        raise ValueError("must not hold a user or a password: use client_id and client_secret")
    if parts.scheme == "http" and not is_loopback(parts.hostname):
        raise ValueError(
            "must start with https://, as credentials go over plain HTTP only to loopback"
        )
    return url


def _check_code(text: str) -> str:
    code = point_code(text)
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,35}", code):
        raise ValueError(f"is {quoted(text)}, but a point's code is letters, digits and dashes")
    return code


def _check_text(text: str) -> str:
    if not text.strip():
        raise ValueError("is empty")
    # French names hold no-break spaces, which are not "printable".
    if not re.sub("[\u00a0\u202f]", "", text.strip()).isprintable():
        raise ValueError("holds a line break or another control character")
    return text.strip()


def _unless_mistaken(value: object) -> object:
    if isinstance(value, Mistake):
        raise ValueError(value.message)
    return value


def _check_secret(secret: SecretStr) -> SecretStr:
    return SecretStr(_check_text(secret.get_secret_value()))


def _resolve(path: Path, info: ValidationInfo) -> Path:
    """Relative paths start from the folder of the settings file."""
    if "\0" in str(path):
        raise ValueError("is not a path")
    written = os.path.expanduser(path)  # noqa: PTH111 (Path's raises on an unknown user)
    found = Path((info.context or {}).get("folder", Path.cwd()), written)
    _origin(info).note(found)
    return found


def _origin(info: ValidationInfo) -> Origin:
    return (info.context or {}).get("origin") or Origin()


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
Url = Annotated[str, AfterValidator(_check_url)]
Text = Annotated[str, AfterValidator(_check_text)]
PointCode = Annotated[str, AfterValidator(_check_code)]
LocalPath = Annotated[Path, AfterValidator(_resolve)]
NotMistaken = BeforeValidator(_unless_mistaken)
Secret = Annotated[SecretStr, NotMistaken, AfterValidator(_check_secret)]


class Section(BaseModel):
    """A table of settings. It refuses unknown keys, and reads `x_file` and `x_env` for secrets.

    The `description` of a required field is the advice given when it is missing.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, hide_input_in_errors=True, defer_build=True
    )
    secrets: ClassVar[tuple[str, ...]] = ()
    always_needs_secrets: ClassVar[bool] = False

    @classmethod
    def is_confidential(cls, name: str, value: object) -> bool:
        """Whether this value of one of the `secrets` must be kept from other users."""
        return bool(value) and not isinstance(value, Mistake)

    @model_validator(mode="before")
    @classmethod
    def _prepare(cls, table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict):
            return table
        table = dict(table)
        known = [field.alias or name for name, field in cls.model_fields.items()]
        known += [name + suffix for name in cls.secrets for suffix in ("_file", "_env")]
        for key in table.keys() - known:
            nearest = get_close_matches(key.lower(), known, n=1, cutoff=0.5)
            hint = f"Did you mean {nearest[0]}?" if nearest else f"Use one of: {', '.join(known)}."
            table[key] = Mistake(f"is not a setting. {hint}")
        for name in cls.secrets:
            given = {
                way: table.pop(name + way) for way in ("", "_file", "_env") if name + way in table
            }
            if len(given) > 1:
                table[name] = Mistake(
                    f"is given twice: keep one of {name}, {name}_file and {name}_env"
                )
            elif given:
                table[name], file = _fetch(*given.popitem(), info)
                if file and cls.is_confidential(name, table[name]):
                    _origin(info).secret_files.add(file)
                is_needed = cls.always_needs_secrets or (info.context or {}).get("secrets", True)
                if isinstance(table[name], Mistake) and not is_needed:
                    table[name] = _UNREAD_SECRET
        for name, field in cls.model_fields.items():
            if field.is_required() and field.description:
                table.setdefault(name, Mistake(f"is missing: {field.description}"))
        return table


def _fetch(way: str, where: object, info: ValidationInfo) -> tuple[object, Path | None]:
    """A secret's value, from wherever the settings put it, and the file that holds it."""
    if not way:
        return where, _origin(info).path
    if not isinstance(where, str) or not where.isprintable():
        return Mistake("must be text in quotes", way), None
    if way == "_env":
        unset = Mistake(f"names the environment variable {quoted(where)}, which is not set", way)
        return os.environ.get(where, unset), None
    path = _resolve(Path(where), info)
    return _read_secret(path), path


def _read_secret(path: Path) -> str | Mistake:
    try:
        with path.open("rb") as file:
            return decode(file.read(_SECRET_BYTES))
    except Unreadable as error:
        return Mistake(f"cannot be read: {path}: {error}", "_file")
    except OSError as error:
        remedy = "Check its path"
        if isinstance(error, PermissionError):
            remedy = f"Let the user who runs collector read it: {share_with_daemon(path)}"
        return Mistake(f"cannot be read: {path}: {error.strerror}. {remedy}", "_file")


def share_with_daemon(path: Path) -> str:
    """The command that lets the systemd unit read a secret, and no other user."""
    name = shlex.quote(str(path))
    return f"`chgrp collector {name} && chmod 640 {name}`"


def leaves(table: object, key: str = "") -> Iterator[tuple[str, object]]:
    """Every single value in a table of settings, with its key as the user writes it."""
    if isinstance(table, BaseModel | Mapping):
        for name, child in table.items() if isinstance(table, Mapping) else table:
            yield from leaves(child, f"{key}.{name}".lstrip("."))
    elif isinstance(table, tuple | list):
        for number, child in enumerate(table, 1):
            yield from leaves(child, f"{key}[{number}]")
    else:
        yield key, table
