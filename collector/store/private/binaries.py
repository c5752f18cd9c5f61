"""Find the system's own PostgreSQL programs."""

import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

from collector.config.image import in_image
from collector.model.errors import CollectorError

_OLDEST_VERSION = 15
_PLACES = ("lib/postgresql/*/bin", "pgsql-*/bin")
_INSTALL = (
    f"PostgreSQL {_OLDEST_VERSION} or later is not installed. Install it "
    "(`apt-get install postgresql`, `dnf install postgresql-server` or `brew install postgresql`), "
    "or set database.url to a server."
)
_NOT_IN_IMAGE = (
    "The image holds no PostgreSQL server: set database.url. For the demo, run `make demo` in a "
    "checkout."
)


def folder(version: str | None = None) -> Path:
    """The folder of the release that made a cluster, or else of the newest one installed."""
    found = {number: path.parent for number, path in installed("initdb").items()}
    chosen = int(version) if version else max(found, default=0)
    if version and chosen not in found:
        raise CollectorError(
            f"The private database was made by PostgreSQL {version}, which is no longer installed. "
            f"Install it again (`apt-get install postgresql-{version}`)."
        )
    if chosen < _OLDEST_VERSION:
        raise CollectorError(_NOT_IN_IMAGE if in_image() else _INSTALL)
    return found[chosen]


def installed(program: str) -> dict[int, Path]:
    """A program of each major version that is installed, oldest first."""
    on_path = shutil.which(program)
    # Debian's /usr/bin/pg_dump is a wrapper, which chooses among the others by its own rules.
    paths = [
        *([Path(on_path).resolve()] if on_path else []),
        *(path for pattern in _PLACES for path in Path("/usr").glob(f"{pattern}/{program}")),
    ]
    return dict(sorted({_version(path): path for path in paths if path.name == program}.items()))


@cache
def _version(program: Path) -> int:
    text = subprocess.run([program, "--version"], capture_output=True, text=True, check=False)
    found = re.search(r"\) (\d+)", text.stdout)
    return int(found[1]) if found else 0
