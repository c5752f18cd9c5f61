"""Make a dump that takes its name only once it is whole, and has been read back."""

import fcntl
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from collector.model.errors import CollectorError, one_line
from collector.store.backup import history, programs
from collector.store.database import Database

_NAME = re.compile(r"collector-\d{8}T\d{6}Z\.dump")
_DRAFT = ".collector.dump.partial"
# The processes that run, and the providers' tokens. Neither would be of use after a restore.
_DUMPED_EMPTY = ("collector.daemons", "collector.*_logins")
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
    warnings = [f"Left out {name}, which collector's login may not read." for name in closed]
    if read_only:
        warnings.append(
            "The database is read-only, so it cannot record this backup: the metrics will not "
            "count it, and --keep will never delete it."
        )
    try:
        with _locked(folder) as descriptor:
            path = _dump(database, tools, folder.absolute(), closed)
            os.fsync(descriptor)
            recorded = _record(database, path, read_only) if has_history else set()
            deleted, foreign = _prune(path, keep, recorded) if keep else ([], [])
    except OSError as error:
        raise CollectorError(
            f"Cannot write to {error.filename or folder}: {error.strerror}. Choose another --to."
        ) from None
    if foreign:
        names = one_line(", ".join(dump.name for dump in foreign))
        warnings.append(f"Kept what this database has no record of making: {names}.")
    return Backup(path, deleted, warnings)


def written(folder: Path) -> int:
    """The bytes of the dump that is being made."""
    with suppress(OSError):
        return (folder / _DRAFT).stat().st_size
    return 0


def last_size(folder: Path) -> int | None:
    """What the next dump should come to."""
    with suppress(OSError, ValueError):
        return max(path for path in folder.iterdir() if _NAME.fullmatch(path.name)).stat().st_size
    return None


def _record(database: Database, path: Path, read_only: bool) -> set[history.Dump]:
    """Returns all the dumps that this database has made."""
    with database.transaction() as tx:
        if not read_only:
            history.record(tx, path)
        return history.dumps(tx)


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
            *(f"--exclude-table-data={name}" for name in _DUMPED_EMPTY),
            *(f"--exclude-table={name}" for name in left_out),
        ]
        programs.run(tools / "pg_dump", *options, login=programs.environment(database))
        programs.run(tools / "pg_restore", f"--file={os.devnull}", draft)
        return draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


def _prune(newest: Path, keep: int, recorded: set[history.Dump]) -> tuple[list[Path], list[Path]]:
    """Returns the dumps that it deleted, and those that may be another database's.

    The one just made stays, even if a clock that was wrong has dated others later.
    """
    others = sorted(p for p in newest.parent.iterdir() if _NAME.fullmatch(p.name) and p != newest)
    ours = [path for path in others if history.Dump(path.name, path.stat().st_size) in recorded]
    old = ours[: max(0, len(ours) - keep + 1)]
    for path in old:
        path.unlink()
    return old, sorted({*others} - {*ours})


@contextmanager
def _locked(folder: Path) -> Iterator[int]:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield descriptor
    finally:
        os.close(descriptor)
