"""Where settings came from, so that they can be read again, and the files that they name."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

Version: TypeAlias = tuple[int, int, int] | None
"""What changes when a file is written, replaced or given other rights. None if it is absent."""


@dataclass
class Origin:
    path: Path | None = None
    text: bytes = field(default=b"", repr=False)
    files: dict[Path, Version] = field(default_factory=dict)
    """Each path that the settings name, as it was when they were read."""
    secret_files: set[Path] = field(default_factory=set)
    """Those that a secret was read from, which may include `path` itself."""
    codes: dict[str, str] = field(default_factory=dict)
    """The points that labels and portfolios name, as written, by key or by line."""

    def note(self, path: Path) -> None:
        self.files[path] = _version(path)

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
