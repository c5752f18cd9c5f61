from contextlib import closing
from datetime import UTC, datetime, timedelta

from collector.cli.providers import PROVIDERS
from collector.config.settings import Settings
from collector.daemon.context import Context
from collector.store import sources
from collector.store.database import Database
from tests.rte.soap.test_messages import SETTINGS


def register(database, **changes):
    settings = Settings.model_validate(
        {"sources": {"speed": SETTINGS | {"points": ["A", "B"]} | changes}},
        context={"kinds": PROVIDERS.kinds},
    )
    for worker in PROVIDERS.workers(Context(settings, database)):
        worker.register()


def test_point_taken_out_of_the_settings_has_left_and_may_return(database, sql):
    states = "SELECT state FROM metering.points ORDER BY point"
    register(database)
    register(database, points=["A"])
    assert sql(states) == [("active",), ("left",)]
    assert sql("SELECT DISTINCT point FROM metering.gaps") == [("A",)]
    register(database)
    assert sql(states) == [("active",), ("active",)]


def test_new_resolution_ends_the_gaps_of_the_old_one(database, sql):
    register(database)
    register(database, resolution="PT5M")
    assert sql("SELECT DISTINCT resolution FROM metering.gaps") == [(timedelta(minutes=5),)]


def test_new_history_moves_the_start_of_what_is_owed(database, sql):
    register(database, history="2h")
    [(before,)] = sql("SELECT min(gap_start) FROM metering.gaps")
    register(database, history="5h")
    assert sql("SELECT min(gap_start) FROM metering.gaps") == [(before - timedelta(hours=3),)]


def test_source_taken_out_of_the_settings_is_retired_after_a_week(database, url, sql):
    def retire(days, kept):
        later = datetime.now(UTC) + timedelta(days=days)
        with closing(Database(url, now=lambda: later)) as future, future.transaction() as tx:
            return sources.retire_all_but(tx, kept)

    register(database)
    assert (retire(6, []), retire(8, ["speed"]), retire(8, [])) == ([], [], ["speed"])
    assert sql("SELECT FROM metering.gaps") == []
