"""The folder that Enedis's files arrive in, here or on an SFTP server. It is only ever read."""

import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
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
        return f"{self.size} {self.modified}"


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


def entries(folder: Folder, settings: EnedisSettings) -> list[InboxFile]:
    """The files in an inbox and its subfolders, oldest first. Raises InboxError."""
    patterns = [pattern.lower() for pattern in (*_IGNORED, *settings.ignore)]
    try:
        found = list(_walk(folder, b"", patterns))
    except OSError as error:
        raise InboxError(
            f"the inbox {settings.inbox} cannot be listed: {reason(error)}. "
            "Check its path, and that collector's user may read it"
        ) from None
    return sorted(found, key=lambda entry: (entry.modified, entry.path))


def reason(error: OSError) -> str:
    return error.strerror or "the server refused"


def _walk(folder: Folder, top: bytes, ignored: Sequence[str]) -> Iterator[InboxFile]:
    for name, mode, size, modified in folder.listing(top):
        entry = InboxFile(top + name, size, modified)
        if any(fnmatchcase(entry.name.lower(), pattern) for pattern in ignored):
            continue
        if stat.S_ISDIR(mode) and top.count(b"/") < _DEPTH:
            try:
                yield from _walk(folder, entry.path + b"/", ignored)
            except FileNotFoundError:
                continue
            except OSError as error:
                yield entry._replace(obstacle=f"this folder cannot be listed: {reason(error)}")
        elif stat.S_ISDIR(mode):
            yield entry._replace(obstacle=f"this folder is more than {_DEPTH} deep: move it up")
        elif not stat.S_ISREG(mode):
            yield entry._replace(obstacle="it is a link or a device: put the file itself here")
        elif size > limits.FILE_BYTES:
            too_large = f"it is larger than {limits.FILE_BYTES // 2**20} MiB: split it"
            yield entry._replace(obstacle=too_large)
        else:
            yield entry
