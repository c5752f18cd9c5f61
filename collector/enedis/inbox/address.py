"""The settings that say where Enedis's files arrive."""

import re
from pathlib import Path
from typing import Annotated, NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator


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
