"""Find and run pg_dump, pg_restore and psql."""

import os
import subprocess
from pathlib import Path

from collector.config.image import in_image
from collector.model.errors import CollectorError, one_line
from collector.store.database import Database
from collector.store.private import binaries


def server_version(database: Database) -> int:
    with database.transaction() as tx:
        return tx.info.server_version // 10_000


def folders(server: int) -> list[Path]:
    """Those whose programs can serve a server, from the nearest version up."""
    installed = binaries.installed("pg_dump")
    if fit := [path.parent for version, path in installed.items() if version >= server]:
        return fit
    found = f"the newest here is {max(installed)}" if installed else "there is none here"
    remedy = f"Install postgresql-client-{server}"
    if in_image():
        remedy = f"Build the image with --build-arg POSTGRES={server}"
    raise CollectorError(
        f"A backup or a restore of PostgreSQL {server} needs pg_dump {server} or later, and "
        f"{found}. {remedy}."
    )


def environment(database: Database) -> dict[str, str]:
    return {"PGCONNECT_TIMEOUT": "10", **os.environ, **database.environment()}


def run(*command: str | Path, given: bytes = b"", login: dict[str, str] | None = None) -> bytes:
    """What a program prints. Raises CollectorError with what it complains of."""
    done = subprocess.run(command, input=given, capture_output=True, env=login, check=False)
    if done.returncode:
        raise failure(Path(command[0]).name, done.stderr)
    return done.stdout


def failure(program: str, said: bytes) -> CollectorError:
    text = one_line(said.decode(errors="replace").replace(f"{program}: ", ""), 600)
    return CollectorError(f"{program} failed: {text.rstrip('.') or 'it was killed'}.")
