"""What an inbox needs of a folder, and the folder that is on this machine."""

import os
from pathlib import Path
from typing import Protocol

from collector.model import limits
from collector.model.errors import CollectorError

Listed = tuple[bytes, int, int, float]
"""A name, with its mode, size and time. A plain tuple, as every poll makes one for every file."""


class InboxError(CollectorError):
    """The inbox as a whole is out of reach."""


class Folder(Protocol):
    """Each method raises OSError for one path, or InboxError if the connection is lost."""

    def listing(self, path: bytes) -> list[Listed]: ...

    def fetch(self, path: bytes) -> bytes:
        """At most one byte more than a file may hold."""

    def remove(self, path: bytes) -> None: ...


class LocalFolder:
    def __init__(self, root: Path) -> None:
        self._root = os.fsencode(root) + b"/"

    def listing(self, path: bytes) -> list[Listed]:
        found = []
        with os.scandir(self._root + path) as entries:
            for entry in entries:
                try:
                    facts = entry.stat(follow_symlinks=False)
                except FileNotFoundError:
                    continue
                # Unlike the modification time, no upload can set st_ctime back.
                found.append((entry.name, facts.st_mode, facts.st_size, facts.st_ctime))
        return found

    def fetch(self, path: bytes) -> bytes:
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
        with os.fdopen(os.open(self._root + path, flags), "rb") as file:
            return file.read(limits.FILE_BYTES + 1)

    def remove(self, path: bytes) -> None:
        Path(os.fsdecode(self._root + path)).unlink()
