import importlib
import pkgutil
import re
from contextlib import closing
from datetime import UTC, datetime

import psycopg
from sqlalchemy import insert, select, update

from collector import schema
from collector.schema.originals import originals
from collector.store.core import run
from collector.store.database import Database

TABLES = """
WITH tables AS (
    SELECT oid, relname FROM pg_class
    WHERE relnamespace = 'collector'::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition
      AND relname <> 'alembic_version'
)
SELECT relname, concat_ws(' ', attname, format_type(atttypid, atttypmod), attnotnull, attidentity,
                          pg_get_expr(adbin, adrelid))
FROM tables t JOIN pg_attribute ON attrelid = t.oid AND attnum > 0 AND NOT attisdropped
LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
UNION ALL
SELECT relname, pg_get_constraintdef(c.oid) FROM tables t JOIN pg_constraint c ON conrelid = t.oid
WHERE contype <> 't'
UNION ALL
SELECT relname, pg_get_indexdef(indexrelid) FROM tables t JOIN pg_index ON indrelid = t.oid
UNION ALL
SELECT relname, coalesce(pg_get_partkeydef(oid), '') FROM tables
"""


def described(url):
    with psycopg.connect(url) as connection:
        rows = connection.execute(TABLES).fetchall()
    return {(table, re.sub(r"INDEX \w+", "INDEX", part)) for table, part in rows}


def test_metadata_equals_what_the_migrations_build(url, blank_url):
    for module in pkgutil.iter_modules(schema.__path__, "collector.schema."):
        importlib.import_module(module.name)
    with closing(Database(blank_url)) as database, database.engine.begin() as connection:
        connection.exec_driver_sql("CREATE SCHEMA collector")
        connection.exec_driver_sql(
            "CREATE FUNCTION collector.now() RETURNS timestamptz RETURN now()"
        )
        schema.metadata.create_all(connection)
    assert described(blank_url) == described(url)


def test_core_statement_runs_in_our_transaction(database):
    stated = datetime(2025, 3, 1, tzinfo=UTC)
    with database.transaction() as tx:
        row = {"source": "100%", "stated_at": stated, "hints": {"a": 1}, "body": b"\0"}
        [(number,)] = run(tx, insert(originals).values(row).returning(originals.c.id))
        assert run(tx, insert(originals).values([row, row])).rowcount == 2
        run(tx, update(originals).values(hints={"b": [2]}).where(originals.c.id.in_([number, 0])))
        [found] = run(tx, select(originals).where(originals.c.id == number))
    assert (found.source, found.stated_at, found.body) == ("100%", stated, b"\0")
    assert found.hints == {"b": [2]}
