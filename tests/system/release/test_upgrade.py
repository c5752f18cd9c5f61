"""What analysts built on `metering` survives an upgrade, and so does a killed one."""

import gzip
import shutil
from contextlib import closing

import psycopg
import pytest

from collector.model.errors import CollectorError
from collector.store import definitions, migrating
from collector.store.database import Database, DatabaseError
from tests.support.analysis import configure, pack
from tests.support.feed import Copy, measurements
from tests.support.rows import runner
from tests.support.values import curve, store
from tests.system.release.record import FOLDER, RANGE, answers

ANALYSTS = f"""
CREATE SCHEMA desk;
CREATE VIEW desk.everything AS SELECT * FROM metering.measurements;
CREATE VIEW desk.known AS SELECT * FROM metering.as_of('2999-01-01Z');
CREATE VIEW desk.hours AS SELECT * FROM metering.energy('1h', {RANGE});
CREATE VIEW desk.position AS SELECT * FROM metering.portfolio('north', '15m', {RANGE});
CREATE MATERIALIZED VIEW desk.totals AS SELECT point, sum(energy) FROM desk.hours GROUP BY 1;
CREATE VIEW metering.mine AS SELECT count(*) FROM metering.quarter_hours;
CREATE FUNCTION metering.energy(code text) RETURNS bigint
RETURN (SELECT count(*) FROM metering.measurements WHERE point <> code);
GRANT SELECT ON metering.measurements TO pg_monitor;
GRANT SELECT (point) ON metering.latest TO pg_monitor;
REVOKE EXECUTE ON FUNCTION metering.portfolio FROM PUBLIC;
REVOKE SELECT ON metering.documents FROM metering_reader;
"""
THEIR_QUERIES = [
    *(f"TABLE desk.{name}" for name in ("everything", "known", "hours", "position", "totals")),
    "TABLE metering.mine",
    "SELECT metering.energy('none')",
    """
    SELECT has_table_privilege('pg_monitor', 'metering.measurements', 'SELECT'),
           has_column_privilege('pg_monitor', 'metering.latest', 'point', 'SELECT'),
           has_table_privilege('metering_reader', 'metering.documents', 'SELECT'),
           (SELECT has_function_privilege('metering_reader', oid, 'EXECUTE')
            FROM pg_proc WHERE proname = 'portfolio')
    """,
]
DEFINED = """
SELECT schemaname || '.' || viewname, definition FROM pg_views
WHERE schemaname IN ('collector', 'metering')
UNION ALL
SELECT oid::regprocedure::text, CASE prokind WHEN 'a' THEN '' ELSE pg_get_functiondef(oid) END
FROM pg_proc
WHERE pronamespace IN ('collector'::regnamespace, 'metering'::regnamespace)
UNION ALL
SELECT tgname, pg_get_triggerdef(oid) FROM pg_trigger WHERE NOT tgisinternal
UNION ALL
SELECT attrelid::regclass || '.' || attname,
       concat_ws(' ', atttypid::regtype, attnotnull, attstorage)
FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
WHERE relnamespace = 'collector'::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition
"""


class Killed(Exception):
    pass


@pytest.fixture
def old(blank_url):
    """A connection to a database that release 1.0.0 wrote."""
    with psycopg.connect(blank_url) as connection:
        connection.execute(gzip.decompress((FOLDER / "1.0.0.sql.gz").read_bytes()))
    with psycopg.connect(blank_url, autocommit=True) as connection:
        yield runner(connection)


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Changes the views and functions, as a later release would."""
    monkeypatch.setattr(
        definitions, "FOLDER", shutil.copytree(definitions.FOLDER, tmp_path / "sql")
    )

    def replace(name, before, after):
        script = definitions.FOLDER / name
        assert before in script.read_text()
        script.write_text(script.read_text().replace(before, after))

    return replace


def migrate(url, *progress):
    with closing(Database(url)) as database:
        return migrating.migrate(database, *progress)


def test_upgraded_database_equals_a_fresh_one(old, blank_url, sql):
    assert migrate(blank_url)
    assert sorted(old(DEFINED)) == sorted(sql(DEFINED))
    assert not migrate(blank_url)


def test_analysts_views_functions_and_grants_survive_every_upgrade(old, blank_url, edit):
    old(ANALYSTS)
    expected = answers(blank_url, THEIR_QUERIES)
    assert all(rows for rows, _ in expected.values())
    migrate(blank_url)
    old("REFRESH MATERIALIZED VIEW desk.totals")
    assert answers(blank_url, expected) == expected

    edit("40_measurements.sql", "       s.stage\n", "       s.stage, 7 AS new\n")
    edit("40_measurements.sql", "received_at, stage\n", "received_at, stage, 7\n")
    assert migrate(blank_url)
    assert old("SELECT DISTINCT new FROM metering.as_of('2999-01-01Z')") == [(7,)]
    assert answers(blank_url, expected) == expected


def test_private_view_may_change_shape_or_go(database, sql, edit):
    script = definitions.FOLDER / "99_extra.sql"
    for column in ("1 AS one", "'two' AS two"):
        script.write_text(
            f"CREATE OR REPLACE VIEW collector.extra AS SELECT {column};"
            "CREATE OR REPLACE VIEW metering.extra AS SELECT count(e.*) FROM collector.extra e;"
        )
        with pytest.raises(CollectorError, match="run `collector migrate`"):
            migrating.require_current(database)
        assert migrating.migrate(database)
    assert sql("TABLE collector.extra") == [("two",)]
    script.write_text("CREATE OR REPLACE VIEW metering.extra AS SELECT 5::bigint AS count")
    migrating.migrate(database)
    assert sql("SELECT to_regclass('collector.extra'), count FROM metering.extra") == [(None, 5)]


def test_upgrade_that_fails_leaves_every_view_as_it_was(database, sql, edit):
    store(database, curve("2025-03-01", [1]))
    edit("45_changes.sql", "COMMENT ON", "COMMENT UPON")
    with pytest.raises(DatabaseError, match="syntax error"):
        migrating.migrate(database)
    assert sql("SELECT value FROM metering.measurements") == [(1,)]


def test_older_release_refuses_to_put_its_views_back(database, sql):
    sql("UPDATE collector.definitions SET release = '1.10.0', digest = 'other'")
    with pytest.raises(CollectorError, match=r"views of release 1\.10\.0, newer"):
        migrating.migrate(database)


def test_no_default_privilege_ties_a_dump_to_its_owner(sql):
    assert sql("SELECT FROM pg_default_acl") == []


def test_killed_conversion_leaves_1_0_whole_and_resumes_with_what_changed(old, blank_url):
    def kill(done, _):
        if done == 3:
            raise Killed

    columns = "point, product, resolution, ts, value, quality, source, received_at"
    before = measurements(old, columns)
    [(packed,)] = old("SELECT count(DISTINCT series_id) FROM collector.value_packs")
    with pytest.raises(Killed):
        migrate(blank_url, kill)
    assert measurements(old, columns) == before

    # As 1.0 would if it were started again, when a replay withdraws values or they pass keep_for.
    (first,), (second,), _ = old("TABLE collector.converted")
    old("UPDATE collector.value_packs SET held = held & (held - 1) WHERE series_id = %s", first)
    old("DELETE FROM collector.value_packs WHERE series_id = %s", second)
    changed, totals = measurements(old, columns), set()
    migrate(blank_url, lambda _, total: totals.add(total))
    assert totals == {packed - 1}
    assert measurements(old, columns) == changed != before


def test_feed_starts_with_what_1_0_stored_and_goes_on(old, blank_url):
    migrate(blank_url)
    copy = Copy()
    assert copy.follow(old)
    assert copy.rows == measurements(old)
    point, product, _, ts = min(copy.rows)
    with closing(Database(blank_url)) as database:
        configure(database, f"points.{point}.inverted = false")
        store(database, curve(ts, [(123, "A01")], point=point, product=product))
        pack(database)
    copy.follow(old)
    assert copy.rows == measurements(old)
