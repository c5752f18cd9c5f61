"""Where settings came from, so that they can be read again, and where the files they name are."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

Version: TypeAlias = tuple[int, int, int] | None
"""What changes when a file is written, replaced or given other rights. None if it is absent."""


class SystemdCopy(type(Path())):  # type: ignore[misc]
    """The copy that `LoadCredential=` made of a file when the unit started."""

    original: Path


@dataclass
class Origin:
    path: Path | None = None
    text: bytes = field(default=b"", repr=False)
    files: dict[Path, Version] = field(default_factory=dict)
    """Each path that the settings name, as it was when they were read."""
    outdated_copies: list[Path] = field(default_factory=list)
    """Files that have changed since systemd copied them, and that we may not read ourselves."""

    def locate(self, written: Path, path: Path) -> Path:
        """A file, or systemd's copy of it. `written` is as in the settings, and `path` absolute."""
        self.files[path] = _version(path)
        folder = os.environ.get("CREDENTIALS_DIRECTORY")
        if not folder:
            return path
        copy = SystemdCopy(folder, written.name if written.is_absolute() else written)
        copied = _version(copy)
        # The unit gives one byte in the place of a file that does not exist.
        if not copied or copied[2] <= 1:
            return path
        is_newer = (version := self.files[path]) is not None and version[1] > copied[1]
        if os.access(path, os.R_OK) and (is_newer or written.is_absolute()):
            return path
        if is_newer:
            self.outdated_copies.append(path)
        copy.original = path
        return copy

    def has_changed(self) -> bool:
        """Whether any file that the settings name has. A folder changes all the time."""
        return any(_version(p) != was and not p.is_dir() for p, was in self.files.items())

    def note_changes(self) -> None:
        self.files = {path: _version(path) for path in self.files}


def _version(path: Path) -> Version:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_ctime_ns, found.st_size
