"""The settings that say where Enedis's files arrive, and how to open and read them."""

import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple
from urllib.parse import unquote, urlsplit

import jmespath
from pydantic import AfterValidator, BeforeValidator, Field, SecretStr

from collector.config.fields import NotMistaken, Section
from collector.model.errors import one_line
from collector.model.values import Product

Stamp = Literal["start", "end"]

_KEY = re.compile(r"[0-9a-f]{64}|[0-9a-f]{32}(?:[0-9a-f]{32})?:[0-9a-f]{32}", re.IGNORECASE)


def _split_keys(keys: object) -> object:
    """A file or a variable holds one key a line, or several with commas between."""
    if isinstance(keys, str):
        return re.sub(r"#.*", "", keys).replace(",", " ").split()
    return keys


def _check_key(key: SecretStr) -> SecretStr:
    text = "".join(key.get_secret_value().split())
    if not _KEY.fullmatch(text):
        raise ValueError(
            f"is not a key (it has {len(text)} characters): write 64 hex digits, "
            'or "key:iv" with 32 each for an older channel'
        )
    return SecretStr(text)


Keys = Annotated[
    tuple[Annotated[SecretStr, AfterValidator(_check_key)], ...],
    BeforeValidator(_split_keys),
    NotMistaken,
]


class SftpAddress(NamedTuple):
    user: str
    host: str
    port: int
    folder: str

    def __str__(self) -> str:
        folder = self.folder if self.folder.startswith("/") else f"/~/{self.folder}"
        return f"sftp://{self.user}@{self.host}:{self.port}{folder.removesuffix('.')}"


def parse_inbox(text: object, folder: Path) -> Path | SftpAddress:
    """A relative path starts from `folder`, and sftp://user@host/~/in from the user's home."""
    if not isinstance(text, str | Path) or not str(text).strip() or not str(text).isprintable():
        raise ValueError("must be a folder, or an sftp:// URL, in quotes")
    if "://" not in str(text):
        return folder / re.sub(r"^~(?=/|$)", lambda _: str(Path.home()), str(text))
    try:
        parts = urlsplit(str(text).strip())
        port = parts.port or 22
    except ValueError:
        parts = None
    if parts is None or parts.scheme != "sftp" or not (parts.hostname and parts.username):
        raise ValueError("must be a folder, or a URL such as sftp://user@host/folder")
    if parts.password is not None:
        raise ValueError("must not hold a password: use sftp_password")
    path = re.sub(r"^/~(/|$)", "", unquote(parts.path))
    return SftpAddress(unquote(parts.username), parts.hostname, port, path or ".")


def _check_host_key(text: str) -> str:
    found = re.search(r"SHA256:[A-Za-z0-9+/]{43}|(?:ssh|ecdsa)-\S+ AAAA[A-Za-z0-9+/=]+", text)
    if not found:
        raise ValueError(
            'must be the server\'s public key, "ssh-ed25519 AAAA…", or its fingerprint, "SHA256:…"'
        )
    return found[0]


HostKey = Annotated[str, AfterValidator(_check_host_key)]


def _check_path(expression: str) -> str:
    try:
        jmespath.compile(expression)
    except (ValueError, RecursionError) as error:
        why = one_line(str(error).partition("\n")[0].partition(", for expression")[0], 120)
        raise ValueError(f"is not JMESPath: {why.rstrip(':')}") from None
    return expression


def _check_step(step: object) -> object:
    if type(step) is int and step > 0 and step % 60 == 0 and 3600 % step == 0:
        return step
    if isinstance(step, str):
        return _check_path(step)
    raise ValueError("must be a JMESPath in quotes, or a number of seconds such as 300 or 600")


JmesPath = Annotated[str, AfterValidator(_check_path)]


class IfjMapping(Section):
    """Where things are in an IFJ document, whose layout Enedis does not publish."""

    status: JmesPath | None = None
    point: JmesPath | None = None
    """By default, the PRM in the file's name."""
    step_seconds: Annotated[int | str, BeforeValidator(_check_step)]
    stamp: Stamp
    curves: dict[Product, JmesPath] = Field(min_length=1)
