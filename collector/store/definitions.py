"""Install the views and functions of `collector/schema/sql`, under whatever analysts built on them.

The public ones are never dropped, so what depends on them and what was granted on them stays. They
are replaced by stubs of the same shape, which frees the private ones and the tables to change.
"""

import hashlib
import re
from pathlib import Path

import psycopg

from collector import schema
from collector.model.errors import CollectorError
from collector.model.version import VERSION
from collector.store import rights
from collector.store.database import Transaction

FOLDER = Path(schema.__file__).parent / "sql"

_PUBLIC_NAME = re.compile(r"CREATE OR REPLACE (?:VIEW|FUNCTION) metering\.(\w+)")
_STUBS = """
SELECT format('CREATE OR REPLACE VIEW metering.%%I AS SELECT %%s', relname,
              string_agg(format('NULL::%%s AS %%I', format_type(atttypid, atttypmod), attname), ', '
                         ORDER BY attnum))
FROM pg_class JOIN pg_attribute ON attrelid = oid AND attnum > 0
WHERE relnamespace = 'metering'::regnamespace AND relname = ANY (%(names)s)
GROUP BY relname
UNION ALL
SELECT format('CREATE OR REPLACE FUNCTION metering.%%I(%%s) RETURNS %%s LANGUAGE plpgsql AS %%L',
              proname, pg_get_function_arguments(oid), pg_get_function_result(oid), 'BEGIN END')
FROM pg_proc
WHERE pronamespace = 'metering'::regnamespace AND proname = ANY (%(names)s)
  -- An analyst's overload has the same name, but uses nothing private.
  AND EXISTS (SELECT FROM pg_depend, pg_identify_object(refclassid, refobjid, 0) used
              WHERE classid = 'pg_proc'::regclass AND objid = oid AND used.schema = 'collector')
"""
_DROPS = """
SELECT format('DROP VIEW collector.%I', relname), oid FROM pg_class
WHERE relnamespace = 'collector'::regnamespace AND relkind = 'v'
UNION ALL
SELECT format('DROP ROUTINE %s', oid::regprocedure), oid FROM pg_proc
WHERE pronamespace = 'collector'::regnamespace
ORDER BY oid DESC
"""


def scripts() -> list[str]:
    return [path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.sql"))]


def digest() -> str:
    return hashlib.sha256("".join(scripts()).encode()).hexdigest()


def are_current(tx: Transaction) -> bool:
    """Raises if a later release has installed others, which this one must not undo."""
    installed = tx.execute("SELECT release, digest FROM collector.definitions").fetchone()
    if installed is None:
        return False
    if installed[1] != digest() and _numbers(installed[0]) > _numbers(VERSION):
        raise CollectorError(
            f"The database has the views of release {installed[0]}, newer than this {VERSION}. "
            "Upgrade collector, or restore a backup made before the upgrade."
        )
    return bool(installed[1] == digest())


def remove(tx: Transaction) -> None:
    """Stub the public ones, and drop the private ones that no table or outsider uses."""
    # PL/pgSQL would refuse an argument that has the name of a column, which SQL allows.
    tx.execute("SET LOCAL check_function_bodies = off")
    for (stub,) in tx.execute(_STUBS, {"names": public_names()}).fetchall():
        tx.execute(stub)
    tx.execute("SET LOCAL check_function_bodies = on")
    drops = [drop for drop, _ in tx.execute(_DROPS)]
    while drops != (left := [drop for drop in drops if not _dropped(tx, drop)]):
        drops = left


def install(tx: Transaction) -> None:
    names = public_names()
    before = rights.public_objects(tx, names)
    for script in scripts():
        tx.execute(script)
    rights.grant(tx, names, new=rights.public_objects(tx, names) - before)
    tx.execute("DELETE FROM collector.definitions")
    tx.execute("INSERT INTO collector.definitions VALUES (%s, %s)", [VERSION, digest()])


def _dropped(tx: Transaction, drop: str) -> bool:
    try:
        with tx.transaction():
            tx.execute(drop)
    except psycopg.errors.DependentObjectsStillExist:
        return False
    return True


def public_names() -> list[str]:
    return _PUBLIC_NAME.findall("".join(scripts()))


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)[:3]]
