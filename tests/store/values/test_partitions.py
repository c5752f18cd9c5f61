from datetime import timedelta

from collector.config.settings import StorageSettings
from collector.store.compaction.compactor import compact
from collector.store.values import partitions
from tests.support.analysis import when
from tests.support.values import at, curve, store

FIRST = at("2025-03-01T10:00")


def attached(database):
    with database.transaction() as tx:
        return [partitions.name(p).removeprefix("value_rows_") for p in partitions.attached(tx)]


def test_collection_keeps_only_a_few_days_of_rows_and_has_tomorrow_ready(url):
    for day in range(12):
        now = FIRST + timedelta(days=day)
        with when(url, now.isoformat()) as database:
            store(database, curve(now, [1]))
            compact(database, StorageSettings(compact_after="2d"))
            left = attached(database)
    assert left == [f"202503{day}_202503{day + 1}" for day in (10, 11, 12, 13)]


def test_import_takes_one_partition_a_month_around_those_that_exist(database):
    store(database, curve("2025-03-10", [1]))
    store(database, curve("2025-02-20", [1] * 24 * 45, step=60))
    assert attached(database) == [
        "20250220_20250301",
        "20250301_20250310",
        "20250310_20250311",
        "20250311_20250401",
        "20250401_20250406",
    ]


def test_days_that_stay_unpacked_give_way_to_the_rest_of_the_month(database):
    for day in range(12):
        store(database, curve(FIRST + timedelta(days=day), [1]))
    assert attached(database)[6:] == ["20250307_20250308", "20250308_20250401"]
