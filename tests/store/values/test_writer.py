from datetime import UTC, datetime, timedelta

import psycopg
from hypothesis import given, settings
from hypothesis import strategies as st

from collector.model.batch import Batch
from collector.model.precedence import Tally
from collector.model.time import to_datetime, to_minute
from collector.model.values import Product, Stage
from collector.store.compaction import retention
from tests.support.values import at, curve, store

START = "2025-03-01T10:00"
T1, T2, T3 = (at(f"2025-03-01T1{hour}:00") for hour in (1, 2, 3))
CURRENT = "SELECT value, quality FROM metering.measurements ORDER BY ts"


def test_values_come_back_exactly_as_sent(database, sql):
    sent = [999_999_999.999, 0.001, -12.5, 0, 1e9]
    assert store(database, curve(START, sent))[1] == Tally(new=5)
    assert sql(CURRENT) == [(value, "A04") for value in sent]


def test_missing_value_is_null_whatever_number_came_with_it(database, sql):
    store(database, curve(START, [(9999, "A02")]))
    assert sql(CURRENT) == [(None, "A02")]


def test_missing_value_never_replaces_a_valid_one(database, sql):
    store(database, curve(START, [5]), stated_at=T1)
    assert store(database, curve(START, [None]), stated_at=T2)[1] == Tally(overruled=1)
    assert sql(CURRENT) == [(5, "A04")]


def test_unchanged_value_writes_no_row(database, sql):
    versions = "SELECT xmin::text, ctid FROM collector.value_rows"
    store(database, curve(START, [1, 2]))
    before = sql(versions)
    assert store(database, curve(START, [1, 2]))[1] == Tally(unchanged=2)
    assert sql(versions) == before
    assert sql("SELECT count(*) FROM collector.receipts") == [(1,)]


def test_correction_moves_the_old_version_to_the_history(database, sql):
    store(database, curve(START, [(1, "A05"), 2]))
    assert store(database, curve(START, [3, 2, 4]))[1] == Tally(1, 1, 1)
    assert sql(CURRENT) == [(3, "A04"), (2, "A04"), (4, "A04")]
    assert sql(
        "SELECT r.value, r.quality, r.replaced_at = m.received_at "
        "FROM metering.revisions r JOIN metering.measurements m USING (ts)"
    ) == [(1, "A05", True)]


def test_late_statement_cannot_undo_a_value_that_was_since_confirmed(database, sql):
    store(database, curve(START, [1]), stated_at=T1)
    store(database, curve(START, [1]), stated_at=T3)
    store(database, curve(START, [2]), stated_at=T2)
    assert sql(CURRENT) == [(1, "A04")]


def test_replay_replaces_its_own_values_whatever_the_quality(database, sql):
    statement, _ = store(database, curve(START, [1, 2]), stated_at=T1)
    store(database, curve("2025-03-01T10:01", [7]), stated_at=T2)
    store(database, curve(START, [(3, "A05"), 4]), again=statement)
    assert sql(CURRENT) == [(3, "A05"), (7, "A04")]
    assert sql("SELECT complete_from FROM metering.watermarks") == [(at("2025-03-01T10:01"),)]


def test_replay_takes_back_what_its_original_no_longer_says(database, sql):
    statement, _ = store(database, curve(START, [1], product="active_injected"))
    store(database, curve(START, [1], product="active_withdrawn"), again=statement)
    for view in ("measurements", "watermarks"):
        assert sql(f"SELECT product FROM metering.{view}") == [("active_withdrawn",)]
    assert sql("SELECT product FROM metering.revisions") == [("active_injected",)]


def test_replay_leaves_a_value_that_another_reply_also_gave(database, sql):
    store(database, curve(START, [1, 2]), stated_at=T1)
    statement, _ = store(database, curve(START, [1, 2]), stated_at=T2)
    store(database, curve(START, [1]), again=statement)
    assert sql(CURRENT) == [(1, "A04"), (2, "A04")]


def test_replay_that_takes_a_value_back_restores_the_one_that_it_had_replaced(database, sql):
    store(database, curve(START, [1]), stated_at=T1, source="first")
    with database.transaction() as tx:
        retention.drop_originals(tx, datetime.now(UTC))
    statement, _ = store(database, curve(START, [2, 3]), stated_at=T2)
    store(database, curve("2025-03-01T10:01", [2, 3]), again=statement)
    assert sql("SELECT value, source FROM metering.measurements ORDER BY ts") == [
        (1, "first"),
        (2, "speed"),
        (3, "speed"),
    ]


def test_replay_leaves_a_value_that_it_only_confirmed_of_a_reply_since_forgotten(database, sql):
    store(database, curve(START, [1]), stated_at=T1)
    with database.transaction() as tx:
        retention.drop_originals(tx, datetime.now(UTC))
    statement, _ = store(database, curve(START, [1, 2]), stated_at=T2)
    store(database, curve("2025-03-01T10:01", [2]), again=statement)
    assert sql(CURRENT) == [(1, "A04"), (2, "A04")]


def test_overlapping_replies_that_are_all_read_a_step_later_leave_no_hole(database, sql):
    def reply(first, shift):
        return curve(at(START) + timedelta(minutes=first + shift), range(first, first + 4))

    statements = [store(database, reply(first, 0))[0] for first in (0, 2, 4)]
    for first, statement in zip((0, 2, 4), statements, strict=True):
        store(database, reply(first, 1), again=statement)
    assert sql(CURRENT) == [(value, "A04") for value in range(8)]


def test_validated_curve_hides_raw_values_of_better_quality_but_not_with_holes(database, sql):
    store(database, curve(START, [1, 2, 3]), stated_at=T2)
    validated = curve(START, [(5, "A03"), None, 3], stage=Stage.VALIDATED)
    assert store(database, validated, stated_at=T1)[1] == Tally(new=3)
    assert sql(CURRENT) == [(5, "A03"), (2, "A04"), (3, "A04")]
    assert sql("SELECT FROM metering.revisions") == []


def test_raw_steps_of_a_file_that_is_partly_reworked_stay_raw(database, sql):
    both = curve(START, [3], stage=Stage.VALIDATED, into=curve(START, [1, 2]))
    store(database, both, stated_at=T1)
    store(database, curve(START, [8, 9]), stated_at=T2)
    assert sql(CURRENT) == [(3, "A04"), (9, "A04")]


def test_new_month_does_not_wait_for_an_open_reader(database, url, sql):
    store(database, curve(START, [1]))
    with psycopg.connect(url) as analyst:
        analyst.execute("SELECT count(*) FROM metering.measurements")
        store(database, curve("2025-03-31T23:59", [2, 3]))
    assert len(sql(CURRENT)) == 3


RANKS = {"A01": 5, "A04": 4, None: 3, "A03": 2, "A06": 2, "A05": 1, "Z99": 1, "A02": 0}
reading = st.tuples(st.sampled_from([1.0, 2.0]), st.sampled_from(list(RANKS)))
reply = st.tuples(
    st.sampled_from([Stage.RAW, Stage.VALIDATED]), st.dictionaries(st.integers(0, 3), reading)
)


def test_any_order_of_statements_and_replays_ends_at_the_best_and_latest(database, sql):
    first, points = to_minute(at("2025-03-31T23:58")), iter(range(10**6))

    @settings(max_examples=150)
    @given(st.lists(reply, min_size=1, max_size=5), st.data())
    def check(said, data):
        point, statements, changes = f"P{next(points)}", {}, 0
        order = data.draw(st.permutations(range(len(said))))
        # A replay reads what it read before or, with a mended parser, anything else.
        replays = data.draw(
            st.lists(st.tuples(st.sampled_from(order), st.none() | reply), max_size=5)
        )
        for index, mended in [*((index, None) for index in order), *replays]:
            said[index] = said[index] if mended is None else mended
            batch = Batch(at("2025-05-01"))
            stage, readings = said[index]
            for step, reading in readings.items():
                batch.curve(point, Product.VOLTAGE, 1, stage).add(first + step, *reading)
            replayed = statements.get(index)
            statements[index], tally = store(
                database, batch, stated_at=T1 + timedelta(minutes=index), again=replayed
            )
            assert not (replayed and mended is None and (tally.new or tally.corrected))
            changes += tally.corrected

        best, weights = {}, {}
        for stage, readings in said:
            for step, (value, quality) in readings.items():
                if RANKS[quality] >= weights.get((step, stage), 0):
                    weights[step, stage] = RANKS[quality]
                    best[step, stage] = (None if quality == "A02" else value, quality)
        with database.transaction() as tx:

            def rows(query):
                return tx.execute(query, (point,)).fetchall()

            assert rows(
                "SELECT ts, stage, value, quality FROM metering.all_measurements "
                "WHERE point = %s ORDER BY ts, stage"
            ) == [(to_datetime(first + key[0]), key[1], *best[key]) for key in sorted(best)]
            if all(mended is None for _, mended in replays):
                assert len(rows("SELECT FROM metering.revisions WHERE point = %s")) == changes
            assert rows(
                "SELECT generate_series(lower(run), upper(run) - 1), stage "
                "FROM collector.stored_steps, unnest(settled) run WHERE point = %s ORDER BY 1, 2"
            ) == [(first + step, stage) for step, stage in sorted(best) if weights[step, stage] > 1]

    check()
