"""The folder that Enedis's files arrive in, here or on an SFTP server."""

import re
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fnmatch import translate
from pathlib import Path
from typing import NamedTuple

from collector.enedis.inbox.address import SftpAddress
from collector.enedis.inbox.folders import Folder, InboxError, LocalFolder
from collector.enedis.settings import EnedisSettings
from collector.model import limits

_DEPTH = 3
# Hidden files, and the names that transfer programs give to an upload in progress.
_IGNORED = (".*", "*.part", "*.filepart", "*.partial", "*.tmp", "lost+found")


class InboxFile(NamedTuple):
    path: bytes
    """From the top of the inbox."""
    size: int
    modified: float
    obstacle: str | None = None
    """Why it cannot be fetched."""

    @property
    def name(self) -> str:
        return self.path.rpartition(b"/")[2].decode(errors="replace")

    @property
    def version(self) -> str:
        return _version(self.size, self.modified)


class Listing(NamedTuple):
    paths: set[bytes]
    """Of every file."""
    new: list[InboxFile]
    """Those that are not known, or have changed, oldest first."""


@contextmanager
def open_inbox(
    settings: EnedisSettings, inbox: Path | SftpAddress, seconds: float
) -> Iterator[Folder]:
    """A remote inbox is hung up on after `seconds`. Raises InboxError."""
    if isinstance(inbox, Path):
        yield LocalFolder(inbox)
    else:
        # Imported here, as paramiko is slow to load.
        from collector.enedis.inbox.sftp import connect

        with connect(settings, inbox, seconds) as folder:
            yield folder


def list_inbox(folder: Folder, settings: EnedisSettings, known: Mapping[bytes, str]) -> Listing:
    """An inbox and its subfolders, given the `known` version of each path. Raises InboxError."""
    patterns = (translate(pattern) for pattern in (*_IGNORED, *settings.ignore))
    walk = _Walk(folder, re.compile("|".join(patterns), re.IGNORECASE), known)
    try:
        walk.visit(b"")
    except OSError as error:
        raise InboxError(
            f"the inbox {settings.inbox} cannot be listed: {reason(error)}. "
            "Check its path, and that collector's user may read it"
        ) from None
    return Listing(walk.paths, sorted(walk.new, key=lambda file: (file.modified, file.path)))


def reason(error: OSError) -> str:
    return error.strerror or "the server refused"


def _version(size: int, modified: float) -> str:
    return f"{size} {modified}"


class _Walk:
    def __init__(
        self, folder: Folder, ignored: re.Pattern[str], known: Mapping[bytes, str]
    ) -> None:
        self._folder, self._ignored, self._known = folder, ignored, known
        self.paths: set[bytes] = set()
        self.new: list[InboxFile] = []

    def visit(self, top: bytes) -> None:
        for name, mode, size, modified in self._folder.listing(top):
            if self._ignored.match(name.decode(errors="replace")):
                continue
            path, obstacle = top + name, None
            if stat.S_ISDIR(mode):
                if not (obstacle := self._descend(path)):
                    continue
            elif not stat.S_ISREG(mode):
                obstacle = "it is a link or a device: put the file itself here"
            elif size > limits.FILE_BYTES:
                obstacle = f"it is larger than {limits.FILE_BYTES // 2**20} MiB: split it"
            self.paths.add(path)
            if self._known.get(path) != _version(size, modified):
                self.new.append(InboxFile(path, size, modified, obstacle))

    def _descend(self, path: bytes) -> str | None:
        """Visit a subfolder, or say why not."""
        if path.count(b"/") >= _DEPTH:
            return f"this folder is more than {_DEPTH} deep: move it up"
        try:
            self.visit(path + b"/")
        except FileNotFoundError:
            pass
        except OSError as error:
            return f"this folder cannot be listed: {reason(error)}"
        return None
