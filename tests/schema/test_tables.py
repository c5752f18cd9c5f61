import importlib
import pkgutil
import re
from contextlib import closing, suppress
from datetime import UTC, datetime

import psycopg
from sqlalchemy import insert

from collector import schema
from collector.schema.originals import originals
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


def test_sqlalchemy_and_sql_text_share_one_transaction(database, sql):
    def insert_and_count(tx):
        row = {"source": "s", "stated_at": datetime(2025, 3, 1, tzinfo=UTC), "hints": {"a": 1}}
        tx.core.execute(insert(originals).values(row))
        return tx.execute("SELECT count(*) FROM collector.originals").fetchone()[0]

    with suppress(ZeroDivisionError), database.transaction() as tx:
        insert_and_count(tx) / 0
    with database.transaction() as tx:
        assert insert_and_count(tx) == 1
    assert sql("SELECT hints FROM collector.originals") == [({"a": 1},)]
