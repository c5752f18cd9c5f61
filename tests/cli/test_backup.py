import gzip
import stat
import subprocess
from contextlib import closing

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from collector.config.settings import Settings
from collector.model.errors import CollectorError
from collector.store import migrating
from collector.store.backup import direct, programs
from collector.store.backup.dumping import back_up
from collector.store.backup.restoring import restore
from collector.store.database import Database
from collector.store.private import binaries
from tests.support.checkout import ROOT
from tests.support.commands import collector, write_settings
from tests.support.pooler import pgbouncer
from tests.support.programs import program

VALUES = "SELECT point, product, ts, value, quality FROM metering.measurements ORDER BY 1, 2, 3"


def rows(url, query):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(query)
        return cursor.fetchall() if cursor.description is not None else None


@pytest.fixture(scope="module")
def old(postgres, tmp_path_factory):
    """A database of release 1.0.0, its values, and a dump made as that release's manual says."""
    url, dump = postgres.url("old"), tmp_path_factory.mktemp("old") / "metering.dump"
    rows(postgres.url("postgres"), "CREATE DATABASE old")
    script = gzip.decompress((ROOT / "tests/system/release/stored/1.0.0.sql.gz").read_bytes())
    subprocess.run([program("psql"), "-qv", "ON_ERROR_STOP=1", url], input=script, check=True)
    rows(
        url,
        "CREATE ROLE heir LOGIN; CREATE ROLE trader; CREATE ROLE departed;"
        "GRANT USAGE ON SCHEMA metering TO metering_reader;"
        "ALTER DEFAULT PRIVILEGES IN SCHEMA metering GRANT SELECT ON TABLES TO metering_reader;"
        "CREATE VIEW public.mine AS SELECT point FROM metering.measurements;"
        "GRANT SELECT ON public.mine TO trader; GRANT SELECT ON metering.latest TO departed",
    )
    subprocess.run([program("pg_dump"), "--format=custom", f"--file={dump}", url], check=True)
    rows(url, "DROP OWNED BY departed; DROP ROLE departed")
    yield url, rows(url, VALUES), dump
    rows(postgres.url("postgres"), "DROP DATABASE old WITH (FORCE)")


@pytest.fixture
def heir_url(old, blank_url):
    """An empty database, whose owner has another name and is no superuser."""
    rows(blank_url, f"ALTER DATABASE {conninfo_to_dict(blank_url)['dbname']} OWNER TO heir")
    return make_conninfo(blank_url, user="heir")


def test_dump_of_1_0_0_is_restored_by_another_owner_and_backed_up_again(
    tmp_path, old, heir_url, blank_url, url, sql
):
    _, values, dump = old
    config = write_settings(tmp_path, heir_url)
    result = collector("restore", dump, config=config)
    assert "migrated" in result.stdout
    assert ["departed" in line for line in result.stderr.splitlines()] == [True], result.stderr
    assert rows(heir_url, VALUES) == values != []
    assert rows(heir_url, "SELECT has_table_privilege('trader', 'mine', 'SELECT')") == [(True,)]

    rows(blank_url, "CREATE TABLE public.closed ()")
    result = collector("backup", "--to", tmp_path / "dumps", config=config)
    assert "public.closed" in result.stderr
    [made] = (tmp_path / "dumps").iterdir()
    assert result.stdout == f"{made}\n"
    assert stat.S_IMODE(made.stat().st_mode) == 0o600
    assert rows(heir_url, "SELECT path FROM collector.backups") == [(str(made),)]

    # This one has been migrated, as by `check`, and holds no value.
    with closing(Database(url)) as prepared:
        assert restore(prepared, made) == []
        assert migrating.is_current(prepared)
        assert rows(url, VALUES) == values
        with pytest.raises(CollectorError, match="already holds values"):
            restore(prepared, dump)


@pytest.mark.parametrize("share", [0.1, 0.99])
def test_dump_that_is_cut_short_changes_nothing(tmp_path, old, database, share):
    whole = old[2].read_bytes()
    (tmp_path / "cut").write_bytes(whole[: int(len(whole) * share)])
    with pytest.raises(CollectorError, match="pg_restore failed"):
        restore(database, tmp_path / "cut")
    assert migrating.is_current(database)


def test_restore_that_the_server_refuses_says_why(old, blank_url):
    with (
        closing(Database(make_conninfo(blank_url, user="heir"))) as not_its_own,
        pytest.raises(CollectorError, match=r"Nothing was restored.*permission denied"),
    ):
        restore(not_its_own, old[2])


def earlier_dumps(folder, database, *years):
    """Dumps that a database has made, in a folder that has since been moved."""
    paths = [folder / f"collector-{year}0101T000000Z.dump" for year in years]
    with database.transaction() as tx:
        for path in paths:
            path.write_text("good")
            tx.execute("INSERT INTO collector.backups VALUES (now(), %s, 4)", [f"/old/{path.name}"])
    return paths


def test_old_dumps_go_only_once_a_new_one_has_been_read_back(tmp_path, database, monkeypatch):
    def damaging(*command, **options):
        output = run(*command, **options)
        for draft in tmp_path.glob(".*"):
            draft.write_bytes(draft.read_bytes()[:-100])
        return output

    earlier = earlier_dumps(tmp_path, database, 2001, 2002)
    with monkeypatch.context() as patch, pytest.raises(CollectorError, match="pg_restore"):  # noqa: PT012
        run = programs.run
        patch.setattr(programs, "run", damaging)
        back_up(database, tmp_path, keep=1)
    assert sorted(tmp_path.iterdir()) == earlier
    made = back_up(database, tmp_path, keep=2)
    assert sorted(tmp_path.iterdir()) == [earlier[1], made.path]


def test_keep_deletes_only_the_dumps_of_the_same_database(tmp_path, database):
    own, replaced = earlier_dumps(tmp_path, database, 2001, 2002)
    others = [tmp_path / "collector-20000101T000000Z.dump", replaced, tmp_path / "mine.dump"]
    for path in others:
        path.write_text("another database's")
    made = back_up(database, tmp_path, keep=1)
    assert made.deleted == [own]
    assert set(tmp_path.iterdir()) == {made.path, *others}
    assert replaced.name in made.warnings[0]


def test_no_dump_holds_a_token(tmp_path, database, sql):
    sql(
        "INSERT INTO collector.enedis_logins (source, client, access_token, refresh_token,"
        " renew_at) VALUES ('sites', 'c', 'access-t0ken', 'refresh-t0ken', now())"
    )
    dump = back_up(database, tmp_path, keep=None).path
    script = subprocess.check_output([program("pg_restore"), "--file=-", dump], text=True)
    assert "CREATE TABLE collector.enedis_logins" in script
    assert "t0ken" not in script


def test_dump_without_privileges_leaves_no_function_open_to_all(tmp_path, url, blank_url):
    options = ["--format=custom", "--no-privileges", f"--file={tmp_path}/bare"]
    subprocess.run([program("pg_dump"), *options, url], check=True)
    with closing(Database(blank_url)) as blank:
        restore(blank, tmp_path / "bare")
    is_open = "SELECT has_function_privilege('public', 'metering.last_change()', 'EXECUTE')"
    assert rows(blank_url, is_open) == [(False,)]


def test_backup_goes_round_a_pooler_or_refuses(tmp_path, url, blank_url):
    def settings(direct_url):
        return Settings(database={"url": pooled, "direct_url": direct_url})

    with pgbouncer(url, tmp_path) as pooled, closing(Database(pooled)) as shared:
        for direct_url in (None, pooled):
            with pytest.raises(CollectorError, match=r"Set database\.direct_url"):
                direct.connect(settings(direct_url)).__enter__()
        with direct.connect(settings(blank_url)) as other:  # noqa: SIM117
            with pytest.raises(CollectorError, match="another database"):
                direct.require_same(shared, other)
        config = write_settings(tmp_path, None, database={"url": pooled, "direct_url": url})
        collector("backup", "--to", tmp_path / "dumps", config=config)
        assert rows(pooled, "SHOW search_path") == rows(url, "SHOW search_path")


def test_wrong_database_is_not_backed_up(tmp_path, blank_url):
    with closing(Database(blank_url)) as blank, pytest.raises(CollectorError, match="nothing of"):
        back_up(blank, tmp_path, keep=1)


def test_client_older_than_the_server_is_named():
    newest = max(binaries.installed("pg_dump"))
    with pytest.raises(
        CollectorError, match=f"is {newest}. Install postgresql-client-{newest + 1}"
    ):
        programs.folders(newest + 1)
