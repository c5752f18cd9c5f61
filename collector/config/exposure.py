"""Find the secrets that every user of the machine may read."""

import grp
import shlex
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from collector.config.fields import leaves, share_with_daemon
from collector.config.image import in_image
from collector.config.settings import Settings

_KEY_BYTES = 2**20


def exposed_secrets(settings: Settings) -> list[str]:
    """A sentence for each file, with the command that closes it."""
    origin, found = settings.origin, []
    for path in sorted({*origin.secret_files, *_private_keys(settings)}):
        with suppress(OSError):
            # Secrets are often mounted readable by all, in a closed folder or a container of their
            # own. Settings get copied and moved, so their own mode must keep them private.
            is_sheltered = path != origin.path and (in_image() or not _all_may_reach(path))
            if path.is_file() and path.stat().st_mode & stat.S_IROTH and not is_sheltered:
                found.append(f"{path} holds a secret, and every user may read it: {_remedy(path)}.")
    return found


def _private_keys(settings: Settings) -> Iterator[Path]:
    for key, path in leaves({"http": settings.http, "sources": settings.sources}):
        if key.endswith((".key_file", ".cert_file")) and isinstance(path, Path):
            with suppress(OSError), path.open("rb") as file:
                if b"PRIVATE KEY-----" in file.read(_KEY_BYTES):
                    yield path


def _all_may_reach(path: Path) -> bool:
    return all(folder.stat().st_mode & stat.S_IXOTH for folder in path.resolve().parents)


def _remedy(path: Path) -> str:
    if in_image():
        return "put each secret `x` in a file of its own, and name that with `x_file`"
    with suppress(KeyError):
        # The unit must still be able to read what is root's.
        if path.stat().st_uid == 0 and grp.getgrnam("collector"):
            return f"run {share_with_daemon(path)}"
    return f"run `chmod 600 {shlex.quote(str(path))}`"
