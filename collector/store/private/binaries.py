"""Find the system's own PostgreSQL programs."""

import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

from collector.model.errors import CollectorError

_OLDEST_VERSION = 15
_PLACES = ("lib/postgresql/*/bin", "pgsql-*/bin")
_INSTALL = (
    f"PostgreSQL {_OLDEST_VERSION} or later is not installed. Install it "
    "(`apt-get install postgresql`, `dnf install postgresql-server` or `brew install postgresql`), "
    "or set database.url to a server."
)


def folder(version: str | None = None) -> Path:
    """The folder of the release that made a cluster, or else of the newest one installed."""
    on_path = shutil.which("pg_ctl")
    places = [
        *(place for pattern in _PLACES for place in Path("/usr").glob(pattern)),
        *([Path(on_path).resolve().parent] if on_path else []),
    ]
    found = {_version(place): place for place in places if (place / "initdb").exists()}
    chosen = int(version) if version else max(found, default=0)
    if version and chosen not in found:
        raise CollectorError(
            f"The private database was made by PostgreSQL {version}, which is no longer installed. "
            f"Install it again (`apt-get install postgresql-{version}`)."
        )
    if chosen < _OLDEST_VERSION:
        raise CollectorError(_INSTALL)
    return found[chosen]


@cache
def _version(place: Path) -> int:
    text = subprocess.run(
        [place / "pg_ctl", "--version"], capture_output=True, text=True, check=False
    )
    found = re.search(r"\) (\d+)", text.stdout)
    return int(found[1]) if found else 0
