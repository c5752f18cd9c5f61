import random
from datetime import timedelta

import pytest

from collector.config.settings import StorageSettings
from collector.model.precedence import Tally
from collector.store.compaction.compactor import compact
from tests.support.analysis import configure, pack, when
from tests.support.commands import collector, write_settings
from tests.support.values import at, curve, store

START = "2025-03-01T10:00"
RANGE = "'2025-02-28 22:00Z', '2025-03-01 03:00Z'"
CURRENT = "SELECT value, quality FROM metering.measurements ORDER BY ts"
ROWS = "SELECT count(*) FROM collector.value_rows"


def everything(sql, moments):
    """All that an analyst can see."""
    views = sql("SELECT viewname FROM pg_views WHERE schemaname = 'metering'")
    sources = [name for (name,) in views if name != "positions"]
    # It runs on until the present.
    sources.append("positions WHERE ts < '2025-03-02Z'")
    for moment in ["NULL", *(f"'{moment}'" for moment in moments)]:
        sources += [
            f"as_of({moment})",
            f"energy('10 minutes', {RANGE}, NULL, {moment})",
            f"portfolio('all', '1 hour', {RANGE}, {moment})",
        ]
    rows = "SELECT array_agg(to_jsonb(t) - 'age' ORDER BY t) FROM (SELECT * FROM metering.{}) t"
    return {source: sql(rows.format(source)) for source in sources}


def test_packing_changes_no_answer(database, sql):
    configure(
        database,
        'points.B.inverted = true\nportfolios.all.members = [{ point = "A" }, { point = "B" }]',
    )
    chance, moments = random.Random(1), []
    qualities = ["A04"] * 9 + ["A01", "A02", "A03", "A05", None, "NULL", '{"a,\\']
    for _ in range(3):
        for _ in range(15):
            step, largest = chance.choice([1, 1, 5, 60]), chance.choice([10**6, 10**6, 10**12])
            readings = [
                (chance.randint(-largest, largest) / 1000, chance.choice(qualities))
                for _ in range(chance.randint(1, 120 // step))
            ]
            # The values lie on both sides of the end of a month.
            start = at("2025-02-28T22:00") + timedelta(minutes=step * chance.randrange(180 // step))
            batch = curve(start, readings, point=chance.choice("AB"), step=step)
            store(database, batch, source=chance.choice(["speed", "view"]))
        moments += sql("SELECT now()")[0]
        before = everything(sql, moments)
        assert pack(database).packed > 0
        assert sql(ROWS) == [(0,)]
        assert everything(sql, moments) == before
    assert before["revisions"] != [(None,)]


def test_values_at_the_limits_come_back_exactly(database, sql):
    sent = [2147483, -2147483, 2147483.648, -2147483.649, 999_999_999.999, -1e9, 0.001, 0, None]
    store(database, curve(START, sent, step=60))
    assert pack(database).packed == len(sent)
    assert [value for value, _ in sql(CURRENT)] == sent


def test_one_pack_holds_the_widest_values_each_with_its_own_quality(database, sql):
    chance = random.Random(0)
    sent = [(chance.randint(-(10**12), 10**12) / 1000, f"{n:é>16}") for n in range(360)]
    store(database, curve("2025-03-01T06:00", sent))
    pack(database)
    assert sql(CURRENT) == sent


def test_series_of_the_same_replies_share_a_legend_and_none_is_left_over(database, sql):
    for value in (1, 2):
        store(database, curve(START, [value], point="B", into=curve(START, [value], point="A")))
        pack(database)
        assert sql("SELECT count(*) FROM collector.legends") == [(1,)]


def test_only_values_older_than_compact_after_are_packed(url, sql):
    with when(url, "2025-03-03T12:30") as database:
        store(database, curve(START, range(4), step=60))
        assert compact(database, StorageSettings(compact_after="2d")).packed == 2
        assert compact(database, StorageSettings(compact_after="2d")).packed == 0
    assert sql(ROWS) == [(2,)]
    assert len(sql(CURRENT)) == 4


@pytest.mark.parametrize("repack", [False, True])
def test_correction_and_backfill_into_a_packed_hour_just_work(database, sql, repack):
    store(database, curve(START, [1, None, 3]))
    [(first_received,)] = sql("SELECT DISTINCT received_at FROM metering.measurements")
    pack(database)
    _, tally = store(database, curve(START, [1, 2, (9, "A05"), 4]))
    if repack:
        pack(database)
    assert tally == Tally(new=1, corrected=1, unchanged=1, overruled=1)
    assert sql(CURRENT) == [(1, "A04"), (2, "A04"), (3, "A04"), (4, "A04")]
    assert sql("SELECT quality, received_at FROM metering.revisions") == [("A02", first_received)]
    assert sql("SELECT value FROM metering.latest") == [(4,)]


def test_same_values_again_leave_a_pack_alone(database, sql):
    store(database, curve(START, [0.1, None, 123456.789]))
    pack(database)
    assert store(database, curve(START, [0.1, None, 123456.789]))[1] == Tally(unchanged=3)
    assert sql(ROWS) == [(0,)]


def test_replay_takes_back_a_packed_value(database, sql):
    statement, _ = store(database, curve(START, [1, 2]))
    pack(database)
    store(database, curve(START, [1]), again=statement)
    assert sql(CURRENT) == [(1, "A04")]
    assert sql("SELECT value FROM metering.latest") == [(1,)]


def test_command_says_what_it_did(database, url, tmp_path):
    store(database, curve(START, range(1200)))
    assert (
        "1,200 values packed" in collector("compact", config=write_settings(tmp_path, url)).stdout
    )
