from datetime import timedelta

import pytest

from collector.config.settings import StorageSettings
from collector.model.originals import Original
from collector.model.time import to_minute
from collector.store import archive
from collector.store.compaction import keep_for
from collector.store.compaction.compactor import compact
from tests.support.analysis import expire, pack, when
from tests.support.commands import collector, write_settings
from tests.support.values import POINT, at, curve, store

START, NOW, CUT = "2025-03-01T10:00", "2025-03-11T12:20", "2025-03-01T12:00"
CALL = """
INSERT INTO collector.calls (source, started_at, duration, purpose, outcome)
VALUES ('speed', %s, '1s', 'live', 'ok')
"""


def count(sql, table):
    return sql(f"SELECT count(*) FROM {table}")[0][0]


@pytest.fixture
def later(url):
    with when(url, NOW) as database:
        yield database


def test_without_keep_for_no_value_revision_or_call_is_ever_deleted(url, sql):
    with when(url, START) as database:
        store(database, curve(START, [1]))
        store(database, curve(START, [2]))
    sql(CALL, at(START))
    with when(url, "2099-01-01") as database:
        assert compact(database, StorageSettings()).deleted == 0
    assert sql("SELECT value, source FROM metering.as_of('2099-01-01')") == [(2, "speed")]
    assert (count(sql, "metering.revisions"), count(sql, "metering.calls")) == (1, 1)


def test_new_or_shorter_keep_for_deletes_nothing_until_it_is_confirmed(later, sql):
    def deleted(after):
        store(later, curve(START, [1, 2], step=60))
        return compact(later, StorageSettings(keep_for=after)).deleted

    assert deleted("10d") == 0
    with later.transaction() as tx:
        told = keep_for.waiting(tx, timedelta(days=10))
    assert "before 2025-03-01T12:00Z: 2 values of 1 points" in told
    assert expire(later, "9d").deleted == 2
    # Neither a longer one nor none needs confirming, and each ends what was confirmed before.
    assert [deleted(after) for after in ("9d", "8d", "10d", "9d", "10d")] == [2, 0, 2, 0, 2]
    assert [deleted(after) for after in (None, "10d")] == [0, 0]


def test_compact_says_what_keep_for_would_delete_and_yes_confirms_it(tmp_path, url, database):
    store(database, curve(START, [1, 2]))
    config = write_settings(tmp_path, url, storage={"keep_for": "11d"})
    result = collector("compact", config=config)
    assert "0 values deleted" in result.stdout
    assert "(11 days) is new or shorter" in result.stderr
    assert "(11 days) is new or shorter" in collector("status", config=config).stdout
    result = collector("compact", "--yes", config=config)
    assert ("2 values deleted" in result.stdout, result.stderr) == (True, "")


@pytest.mark.parametrize("packed", [False, True])
def test_keep_for_drops_old_values_with_their_records(url, later, sql, packed):
    with when(url, "2025-01-01") as database:
        store(database, curve("2025-01-01", [1], point="gone"))
    with when(url, "2025-03-01T11:59") as database:
        store(database, curve(START, [0, 0, 0], step=60))
        store(database, curve(START, [1, 2, 3], step=60))
    sql(CALL, at(START))
    sql(CALL, at(NOW))
    if packed:
        pack(later)
    assert expire(later, "10d").deleted == 3
    assert sql("SELECT ts, value, source FROM metering.measurements") == [(at(CUT), 3, "speed")]
    assert sql("SELECT ts, source FROM metering.revisions") == [(at(CUT), "speed")]
    assert sql("SELECT point, complete_from FROM metering.watermarks") == [(POINT, at(CUT))]
    assert sql("SELECT min(ts) FROM metering.quarter_hours") == [(at(CUT),)]
    assert sql("SELECT started_at FROM metering.calls") == [(at(NOW),)]
    assert count(sql, "collector.receipts") == 2


def test_keep_for_cuts_a_pack_at_the_hour_and_leaves_the_feed_alone(url, sql):
    with when(url, "2025-03-11T11:20") as database:
        store(database, curve("2025-03-01T05:00", range(8), step=60))
        pack(database)
        [(cursor,)] = sql("SELECT metering.last_change()")
        assert expire(database, "10d").deleted == 6
        pack(database)
    assert sql("SELECT value FROM metering.changes(0) ORDER BY ts") == [(6,), (7,)]
    assert sql("SELECT FROM metering.changes(%s)", cursor) == []
    assert count(sql, "collector.legends") == count(sql, "collector.packs") == 2


def test_dropped_range_can_be_stored_again(later, sql):
    store(later, curve(START, [1]))
    pack(later)
    expire(later, "10d")
    assert store(later, curve(START, [1]))[1].new == 1
    pack(later)
    assert sql("SELECT value FROM metering.measurements") == [(1,)]


def test_dropped_range_is_neither_a_gap_nor_wanted(later, sql):
    first = to_minute(at(START))
    store(later, curve(START, [1] * 3, step=60))
    sql("""
        INSERT INTO collector.sources (name, kind, fingerprint, publication_delay, history)
        VALUES ('speed', 'rte-rest', '', 0, 0)
    """)
    sql(
        """
        INSERT INTO collector.follows
               (source, point, resolution, since, first_seen, until, asked, requested, wanted)
        SELECT 'speed', %s, 60, lower(m), lower(m), upper(m), m, m, m
        FROM int4multirange(int4range(%s, %s)) m
        """,
        *(POINT, first - 60, first + 240),
    )
    gaps = "SELECT gap_start FROM metering.gaps ORDER BY 1"
    assert sql(gaps) == [(at("2025-03-01T09:00"),), (at("2025-03-01T13:00"),)]
    changes = (
        "SELECT f.changed::text, w.changed::text FROM collector.follows f, collector.watermarks w"
    )
    [before] = sql(changes)
    expire(later, "10d")
    assert sql(gaps) == [(at("2025-03-01T13:00"),)]
    assert sql("SELECT since, lower(wanted) FROM collector.follows") == [(first + 120,) * 2]
    [after] = sql(changes)
    assert not set(before) & set(after)
    expire(later, "10d")
    assert sql(changes) == [after]


def test_archive_for_drops_replies_and_empties_files_but_keeps_their_values(url, later, sql):
    file = Original("import", b"content", at(START), "old.csv")
    with when(url, START) as database:
        store(database, curve(START, [1]))
        with database.transaction() as tx:
            first_seen = archive.keep(tx, file)
    recent, _ = store(later, curve(CUT, [2]))
    assert compact(later, StorageSettings(archive_for="1d")).originals == 2
    assert sql("SELECT original_id FROM collector.claims") == [(recent.original,)]
    assert count(sql, "metering.measurements WHERE source = 'speed'") == 2
    with later.transaction() as tx:
        assert archive.find(tx, None, None, None) == [recent.original]
        assert archive.keep(tx, file) == first_seen


def test_archive_for_thins_documents_but_spares_a_file_that_was_never_read(url, later, sql):
    with when(url, START) as database, database.transaction() as tx:
        for number, state in enumerate(["unreadable", "loaded", "loaded"]):
            file = archive.keep(tx, Original("sites", b"%d" % number, at(START), f"{number}.json"))
            tx.execute(
                "INSERT INTO collector.documents (original_id, is_ifj, failed, point, state) "
                "VALUES (%s, true, false, 'prm', %s)",
                (file.original, state),
            )
    compact(later, StorageSettings(archive_for="1d"))
    assert sql("SELECT file_name FROM collector.originals WHERE body IS NOT NULL") == [("0.json",)]
    assert sql("SELECT file_name FROM metering.documents ORDER BY 1") == [("0.json",), ("2.json",)]
