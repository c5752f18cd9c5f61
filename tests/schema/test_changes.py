import subprocess
from contextlib import closing

import psycopg
import pytest

from collector.model.originals import Original
from collector.store import archive
from collector.store.database import Database
from collector.store.values import writer
from tests.support.analysis import configure, pack
from tests.support.feed import Copy, measurements
from tests.support.programs import program
from tests.support.rows import runner
from tests.support.values import at, curve, store

START = "2025-03-01T10:00"
LAST = "SELECT metering.last_change()"


def brief(changes):
    """The point, product, minute and value of each change."""
    return sorted(
        (point, product, ts.minute, "removed" if removed else value)
        for _, removed, point, product, _, ts, value, *_ in changes
    )


def test_empty_database_is_at_cursor_0(sql):
    assert sql(LAST) == [(0,)]
    assert sql("SELECT FROM metering.changes(0)") == []


def test_columns_are_those_of_measurements(url):
    with psycopg.connect(url) as connection:
        ours, theirs = (
            [(c.name, c.type_code) for c in connection.execute(f"SELECT * FROM {name}").description]
            for name in ("metering.changes(0)", "metering.measurements")
        )
    assert [*ours[1:-2], ours[-1]] == theirs


def test_writer_that_commits_late_is_not_skipped_and_holds_up_nobody(database, sql):
    copy = Copy()
    store(database, curve(START, [0], point="first"))
    with database.transaction() as slow:
        statement = archive.keep(slow, Original("import", b"", at(START)))
        writer.write(slow, statement, curve(START, [1], point="slow"))
        store(database, curve(START, [2], point="quick"))
        assert [point for point, *_ in brief(copy.follow(sql))] == ["first", "quick"]
    assert brief(copy.follow(sql)) == [("slow", "active_withdrawn", 0, 1)]


def test_each_commit_that_changes_a_value_announces_its_cursor(database, url, sql):
    cursors = []
    with psycopg.connect(url, autocommit=True) as listener:
        listener.execute("LISTEN metering")
        for value in (1, 1, 2):
            store(database, curve(START, [value]))
            cursors += sql(LAST)[0]
        heard = [int(notice.payload) for notice in listener.notifies(timeout=60, stop_after=2)]
    assert [heard[0], *heard] == cursors


def test_packing_unchanged_values_and_new_names_cause_no_change(database, sql):
    configure(database, 'points.A = { name = "Kiln", inverted = true }')
    store(database, curve(START, [1, 2], point="A"))
    before = sql(LAST)
    pack(database)
    store(database, curve(START, [1, (3, "A05")], point="A"))
    configure(database, 'points.A = { name = "Furnace", inverted = true }')
    assert sql(LAST) == before


def test_correction_of_a_packed_value_sends_that_value_alone(database, sql):
    copy = Copy()
    statement, _ = store(database, curve(START, [1, 2, 3], point="A"))
    copy.follow(sql)
    pack(database)
    store(database, curve(START, [1, 5], point="A"), again=statement)
    assert brief(copy.follow(sql)) == [
        ("A", "active_withdrawn", 1, 5),
        ("A", "active_withdrawn", 2, "removed"),
    ]
    assert copy.rows == measurements(sql)


def test_inverting_a_point_moves_its_values_to_their_new_names(database, sql):
    copy = Copy()
    store(database, curve(START, [1, 2], point="A"))
    store(database, curve(START, [7], point="A", product="active_injected"))
    store(database, curve(START, [230], point="A", product="voltage"))
    copy.follow(sql)
    configure(database, "points.A.inverted = true")
    assert brief(copy.follow(sql)) == [
        ("A", "active_injected", 0, 1),
        ("A", "active_injected", 1, 2),
        ("A", "active_withdrawn", 0, 7),
        ("A", "active_withdrawn", 1, "removed"),
    ]


def test_cursor_that_was_never_given_is_refused(database, sql):
    for value in (1, 2):
        store(database, curve(START, [value]))
    [(last,)] = sql(LAST)
    for cursors in [(1, None), (-1, None), (last - 1, last), (0, last + 1), (None, None)]:
        with pytest.raises(psycopg.errors.InvalidParameterValue, match="start again from cursor 0"):
            sql("SELECT FROM metering.changes(%s, %s)", *cursors)
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="later than upto"):
        sql("SELECT FROM metering.changes(%s, 0)", last)


def test_after_a_restore_a_consumer_is_brought_level_or_told_to_start_again(
    database, url, blank_url, sql
):
    behind, ahead = Copy(), Copy()
    store(database, curve(START, [1, 2]))
    [(at_backup,)] = sql(LAST)
    dump = subprocess.check_output([program("pg_dump"), "--format=custom", url])
    store(database, curve(START, [8]))
    # It read its cursor before that correction, which the restore is about to undo.
    behind.follow(sql, at_backup)
    ahead.follow(sql)

    subprocess.run([program("pg_restore"), "--dbname", blank_url], input=dump, check=True)
    with closing(Database(blank_url)) as restored, psycopg.connect(blank_url) as connection:
        for value in (3, 4, 5):
            store(restored, curve(START, [value], point="new"))
        assert len(behind.follow(runner(connection))) == 1
        assert behind.rows == measurements(runner(connection))
        with pytest.raises(psycopg.errors.InvalidParameterValue, match="has been restored"):
            ahead.follow(runner(connection))


def test_order_holds_when_the_clock_goes_back(database, sql):
    sql("INSERT INTO collector.changes VALUES (900000000000000)")
    copy = Copy()
    copy.follow(sql)
    store(database, curve(START, [1]))
    assert len(copy.follow(sql)) == 1
