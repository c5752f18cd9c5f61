import gzip
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from collector.store import migrating
from collector.store.database import Database
from collector.store.private.server import PrivatePostgres
from tests.support.analysis import configure, pack
from tests.support.commands import eventually
from tests.support.manual import blocks
from tests.support.rows import runner
from tests.support.values import POINT, curve, store
from tests.system.release.record import FOLDER

RELATIONS = """
SELECT relnamespace::regnamespace || '.' || relname FROM pg_class
WHERE relnamespace = %s::regnamespace AND relkind IN ('r', 'p', 'v', 'm')
"""
FUNCTIONS = "SELECT proname FROM pg_proc WHERE pronamespace = 'metering'::regnamespace"
OPEN_TO_ALL = """
WITH ours AS (SELECT oid FROM pg_namespace WHERE nspname IN ('collector', 'metering'))
SELECT oid::regprocedure::text FROM pg_proc
WHERE pronamespace IN (TABLE ours) AND has_function_privilege('public', oid, 'EXECUTE')
UNION ALL
SELECT relname FROM pg_class, aclexplode(relacl) WHERE relnamespace IN (TABLE ours) AND grantee = 0
UNION ALL
SELECT nspname FROM pg_namespace, aclexplode(nspacl) WHERE oid IN (TABLE ours) AND grantee = 0
"""
HOUR = "'1 hour', '2025-03-01 10:00Z', '2025-03-01 11:00Z'"
CALLS = {
    "as_of": "now()",
    "changes": "0",
    "last_change": "",
    "energy": HOUR,
    "compare_stages": HOUR,
    "anomalies": HOUR.partition(",")[2],
    "member_energy": f"'north', {HOUR}",
    "estimated_energy": HOUR,
    "portfolio": f"'north', {HOUR}",
    "estimated_portfolio": f"'north', {HOUR}",
}


@pytest.fixture
def reader(url):
    with psycopg.connect(url, autocommit=True, options="-c role=metering_reader") as connection:
        yield connection


def test_every_view_column_and_function_has_a_comment(sql):
    comments = sql("""
        SELECT relname, obj_description(oid, 'pg_class')
        FROM pg_class WHERE relnamespace = 'metering'::regnamespace
        UNION ALL
        SELECT relname || '.' || attname, col_description(oid, attnum)
        FROM pg_class JOIN pg_attribute ON attrelid = oid AND attnum > 0
        WHERE relnamespace = 'metering'::regnamespace
        UNION ALL
        SELECT proname, obj_description(oid, 'pg_proc')
        FROM pg_proc WHERE pronamespace = 'metering'::regnamespace
    """)
    assert {"latest", "latest.age", "energy"} <= dict(comments).keys()
    assert [name for name, comment in comments if not comment] == []


def test_reader_can_use_every_view_and_function(database, sql, reader):
    configure(database, f'[portfolios.north]\nmembers = [{{ point = "{POINT}" }}]')
    store(database, curve("2025-03-01T10:00", [1] * 30))
    pack(database)
    store(database, curve("2025-03-01T10:00", [2] * 12, step=5))
    sources = [name for (name,) in sql(RELATIONS, "metering")]
    sources += [f"metering.{name}({CALLS[name]})" for (name,) in sql(FUNCTIONS)]
    # It runs on until the present.
    sources[sources.index("metering.positions")] += " WHERE ts < '2025-03-02Z'"
    for source in sources:
        rows = reader.execute(f"SELECT * FROM {source}").fetchall()
        assert len(rows) == len(sql(f"SELECT * FROM {source}"))
    assert reader.execute(f"SELECT energy FROM metering.energy({HOUR})").fetchall() == [(1.5,)]


def test_reader_can_read_nothing_private_and_write_nothing(sql, reader):
    private = [name for (name,) in sql(RELATIONS, "collector")]
    assert "collector.originals" in private
    for statement in [
        *(f"SELECT FROM {name}" for name in private),
        f"SELECT collector.products_asked({HOUR}, NULL, NULL)",
        "DELETE FROM metering.calls",
        "CREATE TABLE metering.mine ()",
    ]:
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            reader.execute(statement)


def test_nothing_is_granted_to_public(sql):
    assert sql(OPEN_TO_ALL) == []


def test_upgrade_closes_the_functions_and_keeps_the_views_that_a_login_was_given(blank_url):
    with psycopg.connect(blank_url) as connection:
        connection.execute(gzip.decompress((FOLDER / "1.1.0.sql.gz").read_bytes()))
    with psycopg.connect(blank_url, autocommit=True) as connection:
        run = runner(connection)
        run("""
            CREATE ROLE tenant; CREATE ROLE visitor;
            GRANT USAGE ON SCHEMA metering TO visitor, metering_reader;
            GRANT SELECT ON metering.latest TO visitor;
            CREATE VIEW public.some AS SELECT * FROM metering.measurements LIMIT 3;
            CREATE VIEW public.theirs AS TABLE public.some;
            GRANT SELECT ON public.theirs TO tenant
        """)
        with closing(Database(blank_url)) as database:
            assert migrating.migrate(database)
        assert run(OPEN_TO_ALL) == []
        for role, source in [
            ("metering_reader", "metering.changes(0)"),
            ("tenant", "public.theirs"),
            ("visitor", "metering.latest"),
        ]:
            run(f"SET ROLE {role}")
            assert run(f"SELECT * FROM {source}")
        for call in ("metering.changes(0)", "collector.now()"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                run(f"SELECT * FROM {call}")


def test_role_is_created_once_by_whoever_may():
    """Roles belong to the whole server, so this needs one of its own."""
    with (
        tempfile.TemporaryDirectory() as folder,
        PrivatePostgres(Path(folder)) as server,
        psycopg.connect(server.url("postgres"), autocommit=True) as admin,
    ):
        admin.execute("CREATE ROLE modest")
        for name in ("one", "two"):
            admin.execute(f"CREATE DATABASE {name} OWNER modest")
        with closing(Database(make_conninfo(server.url("one"), options="-c role=modest"))) as one:
            assert migrating.migrate(one)
        assert admin.execute("SELECT to_regrole('metering_reader')").fetchone() == (None,)

        # An administrator runs the manual's statements while another database is being migrated.
        [statements] = [code for code in blocks("sql.md", "sql") if "NOLOGIN" in code]
        with closing(Database(server.url("two"))) as two, ThreadPoolExecutor() as pool:
            with psycopg.connect(server.url("one")) as by_hand:
                by_hand.execute(statements)
                migration = pool.submit(migrating.migrate, two)
                eventually(lambda: admin.execute("SELECT FROM pg_locks WHERE NOT granted").rowcount)
            assert migration.result()
        for name in ("one", "two"):
            with psycopg.connect(server.url(name), options="-c role=metering_reader") as reader:
                assert reader.execute("SELECT FROM metering.latest").fetchall() == []
