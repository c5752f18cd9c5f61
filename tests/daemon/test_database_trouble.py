from pathlib import Path

import pytest
from psycopg.conninfo import conninfo_to_dict

from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.daemon import overview, systemd
from tests.support.commands import eventually, write_settings
from tests.support.providers import soap


@pytest.fixture
def set_read_only(url, sql):
    """As a failover does, this ends every session."""

    def change(state):
        name = conninfo_to_dict(url)["dbname"]
        sql(
            f"BEGIN READ WRITE; ALTER DATABASE {name} SET default_transaction_read_only = {state};"
            "COMMIT; SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
            "WHERE datname = current_database() AND pid <> pg_backend_pid()"
        )

    return change


def test_read_only_database_is_waited_for_and_never_looks_well(
    tmp_path, url, database, simulator, start, set_read_only
):
    config = write_settings(tmp_path, url, sources={"speed": soap(simulator)})
    set_read_only("on")
    running = start(config)
    for _ in ("at the start", "later"):
        running.shows("collector_database_read_only 1.0")
        assert "collector_database_up 0.0" in running.get("/metrics")[1]
        assert running.get("/readyz") == (503, "the database is read-only, or full\n")
        assert running.get("/healthz")[0] == 200
        assert "read-only" in running.get("/")[1]
        assert "read-only" in systemd.status_line(running.service.state)
        assert (
            "read-only"
            in overview.read(loading.load(config, PROVIDERS.kinds), PROVIDERS, database).problems[0]
        )
        calls = len(simulator.calls("soap"))
        set_read_only("off")
        eventually(lambda before=calls: len(simulator.calls("soap")) > before)
        eventually(lambda: running.get("/readyz")[0] == 200)
        set_read_only("on")


def test_database_password_is_tried_before_it_is_used_and_read_again_once_refused(
    tmp_path, url, sql, start
):
    parts = conninfo_to_dict(url)
    rules = Path(parts["host"], "data/pg_hba.conf")
    rules.write_text("local all rotating scram-sha-256\n" + rules.read_text())
    sql("CREATE ROLE rotating LOGIN SUPERUSER PASSWORD 'first'; SELECT pg_reload_conf()")
    secret = tmp_path / "password"
    secret.write_text("first")
    login = {"url": url.replace("collector@", "rotating@"), "password_file": secret}
    running = start(write_settings(tmp_path, None, database=login))
    running.shows("collector_database_up 1.0")

    secret.write_text("mistyped")
    running.reload()
    running.shows("collector_settings_valid 0.0")
    assert "refused the login" in running.service.state.settings_problem

    sql("ALTER ROLE rotating PASSWORD 'second'")
    sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'rotating'")
    eventually(lambda: "refused the login" in (running.service.state.database_problem or ""))
    secret.write_text("second")
    running.shows("collector_database_up 1.0")
