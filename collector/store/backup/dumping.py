"""Make a dump that takes its name only once it is whole, and has been read back."""

import fcntl
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from collector.model.errors import CollectorError
from collector.store.backup import history, programs
from collector.store.database import Database

_NAME = re.compile(r"collector-\d{8}T\d{6}Z\.dump")
_DRAFT = ".collector.dump.partial"
_HAS_TABLES = "SELECT to_regclass('collector.series'), to_regclass('collector.backups')"
# One table of an analyst's that we may not read would fail the whole dump.
_CLOSED_TABLES = """
SELECT format('%I.%I', nspname, relname)
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE relkind IN ('r', 'p', 'S') AND relpersistence <> 't'
  AND nspname !~ '^(pg_.*|information_schema|collector)$'
  AND NOT (has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'))
ORDER BY 1
"""


class Backup(NamedTuple):
    path: Path
    deleted: list[Path]
    warnings: list[str]


def back_up(database: Database, folder: Path, keep: int | None) -> Backup:
    """It migrates nothing, so it also serves before an upgrade."""
    tools = programs.folders(programs.server_version(database))[0]
    with database.transaction() as tx:
        [(has_schema, has_history)] = tx.execute(_HAS_TABLES)
        [(read_only,)] = tx.execute("SELECT current_setting('transaction_read_only')::boolean")
        closed = [name for (name,) in tx.execute(_CLOSED_TABLES)]
    if not has_schema:
        raise CollectorError(
            "This database holds nothing of collector's, so no backup was made. "
            "Check --config, and its database.url or state_dir."
        )
    try:
        with _locked(folder) as descriptor:
            path = _dump(database, tools, folder.absolute(), closed)
            os.fsync(descriptor)
            deleted = _prune(path, keep) if keep else []
    except OSError as error:
        raise CollectorError(
            f"Cannot write to {error.filename or folder}: {error.strerror}. Choose another --to."
        ) from None
    warnings = [f"Left out {name}, which collector's login may not read." for name in closed]
    if read_only:
        warnings.append("The database is read-only, so the metrics will not count this backup.")
    elif has_history:
        with database.transaction() as tx:
            history.record(tx, path)
    return Backup(path, deleted, warnings)


def _dump(database: Database, tools: Path, folder: Path, left_out: list[str]) -> Path:
    draft = folder / _DRAFT
    try:
        draft.unlink(missing_ok=True)
        draft.touch(0o600, exist_ok=False)
        # Names go by the second, and none may replace another.
        while (path := folder / f"collector-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.dump").exists():
            time.sleep(0.2)
        options = [
            *("--format=custom", "--no-password", f"--file={draft}"),
            "--exclude-table-data=collector.daemons",
            *(f"--exclude-table={name}" for name in left_out),
        ]
        programs.run(tools / "pg_dump", *options, login=programs.environment(database))
        programs.run(tools / "pg_restore", f"--file={os.devnull}", draft)
        return draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


def _prune(newest: Path, keep: int) -> list[Path]:
    """The one just made stays, even if a clock that was wrong has dated others later."""
    others = sorted(p for p in newest.parent.iterdir() if _NAME.fullmatch(p.name) and p != newest)
    old = others[: max(0, len(others) - keep + 1)]
    for path in old:
        path.unlink()
    return old


@contextmanager
def _locked(folder: Path) -> Iterator[int]:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield descriptor
    finally:
        os.close(descriptor)
