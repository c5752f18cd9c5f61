"""Load a dump in one transaction, whoever owned the database that it came from.

collector's own objects and every table's rows must load. Grants, and what analysts had built, may
name roles or extensions that this server lacks: each of those that fails is skipped and reported.
"""

import re
import subprocess
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import IO

from psycopg import sql

from collector.model.errors import CollectorError, one_line
from collector.store import daemons, definitions, rights
from collector.store.backup import programs
from collector.store.database import Database, Transaction

# A line of `pg_restore --list` is like `231; 1259 16400 TABLE DATA collector series owner`.
_GRANT = re.compile(rb"\d+; \d+ \d+ (DEFAULT )?ACL ")
_ESSENTIAL = re.compile(rb"\d+; \d+ \d+ (TABLE DATA|[A-Z ]+( -)? (collector|metering)) ")
_IS_OURS = re.compile(rb"(?m)^\d+; \d+ \d+ TABLE DATA collector alembic_version ")
_FORMER_OWNER = re.compile(rb'(?m)^(ALTER DEFAULT PRIVILEGES) FOR ROLE ("(?:[^"]|"")*"|\S+)')
_SINCE_VERSION_17 = b"\nSET transaction_timeout = 0;\n"
"""A newer pg_restore writes this whatever the server, and an older server refuses it."""
_HEADING_BYTES = 2048

_MUST_SUCCEED = b"\\set ON_ERROR_STOP on\n\\set ON_ERROR_ROLLBACK off\n"
_MAY_FAIL = b"\\set ON_ERROR_STOP off\n\\set ON_ERROR_ROLLBACK on\n"
_BEGIN = b"""
BEGIN;
SET client_min_messages = error;
DO $$ BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('collector.migrate'));
    IF to_regclass('collector.receipts') IS NOT NULL THEN
        LOCK collector.receipts;
        IF EXISTS (SELECT FROM collector.receipts) THEN RAISE 'it now holds values'; END IF;
    END IF;
    IF to_regrole('metering_reader') IS NULL THEN CREATE ROLE metering_reader NOLOGIN; END IF;
EXCEPTION WHEN insufficient_privilege THEN NULL;
END $$;
DROP SCHEMA IF EXISTS metering, collector CASCADE;
"""
_COMMIT = b"COMMIT; SET client_min_messages = error; ANALYZE;\n"

_WORTH_KEEPING = ("receipts", "documents")
_FOREIGN_RELATIONS = """
SELECT c.oid::regclass::text FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE relkind IN ('r', 'p', 'v', 'm') AND nspname !~ '^(pg_.*|information_schema|collector)$'
  AND NOT (nspname = 'metering' AND relkind = 'v' AND relowner = nspowner)
  AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = c.oid AND deptype = 'e')
ORDER BY 1 LIMIT 3
"""
_EMPTY_ONE = "A restore needs an empty database: docs/operating.md says how to make one."


def restore(
    database: Database, dump: Path, advance: Callable[[int], None] = lambda _: None
) -> list[str]:
    """Returns what was skipped, in PostgreSQL's words. A load that fails changes nothing.

    `advance` is told of each piece of SQL that is sent, in bytes.
    """
    tools, entries = _open(dump, programs.folders(programs.server_version(database)))
    database.require_writable()
    with database.transaction() as tx:
        _require_empty(tx)
    psql = subprocess.Popen(
        [tools / "psql", "--no-psqlrc", "--no-password", "--quiet", "--set=VERBOSITY=terse"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        env=programs.environment(database),
    )
    assert psql.stdin and psql.stderr  # noqa: PT018
    failure = None
    with psql, ThreadPoolExecutor(1) as pool:
        complaints = pool.submit(psql.stderr.read)
        try:
            with suppress(BrokenPipeError), psql.stdin:
                _send(psql.stdin, tools / "pg_restore", dump.absolute(), entries, advance)
        except CollectorError as error:
            failure = error
    said = complaints.result()
    if psql.returncode or failure:
        cause = failure or programs.failure("psql", b" ".join(said.splitlines()[-2:]))
        raise CollectorError(f"Nothing was restored. {cause}")
    # A dump made with --no-privileges would leave every function open to all.
    with database.transaction() as tx:
        rights.grant(tx, definitions.public_names())
    return list(dict.fromkeys(map(one_line, said.decode(errors="replace").splitlines())))


def _open(dump: Path, folders: list[Path]) -> tuple[Path, list[bytes]]:
    """The oldest programs that can read a dump, and its table of contents."""
    try:
        dump.open("rb").close()
    except OSError as error:
        raise CollectorError(f"Cannot read {dump}: {error.strerror}.") from None
    for tools in folders:
        try:
            listing = programs.run(tools / "pg_restore", "--list", dump.absolute())
        except CollectorError as error:
            why = str(error)
            continue
        if not _IS_OURS.search(listing):
            raise CollectorError(f"{dump} is a dump, but not of a database of collector's.")
        return tools, [line for line in listing.splitlines() if line[:1].isdigit()]
    raise CollectorError(
        f"{dump} is not a dump that can be read here. {why} It must come from `collector backup` "
        "or `pg_dump --format=custom`, of a version no later than the client that is installed."
    )


def _require_empty(tx: Transaction) -> None:
    """One that `check` or `migrate` has prepared is as good as empty."""
    tables = {
        t for (t,) in tx.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'collector'")
    }
    for table in tables.intersection(_WORTH_KEEPING):
        any_row = sql.SQL("SELECT FROM {} LIMIT 1").format(sql.Identifier("collector", table))
        if tx.execute(any_row).rowcount:
            raise CollectorError(f"The database already holds values. {_EMPTY_ONE}")
    if "daemons" in tables and (running := daemons.running(tx)):
        raise CollectorError(f"A daemon on {running[0].host} uses the database: stop it first.")
    if foreign := [name for (name,) in tx.execute(_FOREIGN_RELATIONS)]:
        raise CollectorError(f"The database already holds {', '.join(foreign)}. {_EMPTY_ONE}")


def _send(
    script: IO[bytes],
    pg_restore: Path,
    dump: Path,
    entries: list[bytes],
    advance: Callable[[int], None],
) -> None:
    """Unless this gets as far as COMMIT, the server takes everything back."""
    script.write(_MUST_SUCCEED + _BEGIN)
    for is_essential, group in groupby(entries, _is_essential):
        script.write(_MUST_SUCCEED if is_essential else _MAY_FAIL)
        with _as_sql(pg_restore, dump, group) as statements:
            # What may fail is short and holds no rows. Of the rest, only the heading is mended.
            start = statements.read(_HEADING_BYTES if is_essential else -1)
            script.write(_FORMER_OWNER.sub(rb"\1", start).replace(_SINCE_VERSION_17, b"\n", 1))
            while piece := statements.read(2**20):
                advance(script.write(piece))
    script.write(_MUST_SUCCEED + _COMMIT)


@contextmanager
def _as_sql(pg_restore: Path, dump: Path, entries: Iterable[bytes]) -> Iterator[IO[bytes]]:
    options = ["--no-owner", "--no-tablespaces", "--file=-", "--use-list=/dev/stdin"]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [pg_restore, *options, dump], stdin=pipe, stdout=pipe, stderr=pipe
    ) as tool:
        assert tool.stdin and tool.stdout and tool.stderr  # noqa: PT018
        with tool.stdin:
            tool.stdin.write(b"\n".join(entries) + b"\n")
        yield tool.stdout
        said = tool.stderr.read()
    if tool.returncode:
        raise programs.failure("pg_restore", said)


def _is_essential(entry: bytes) -> bool:
    return bool(_ESSENTIAL.match(entry)) and not _GRANT.match(entry)
