from contextlib import closing
from datetime import datetime, timedelta

import psycopg
import pytest

from collector.model.time import PARIS
from collector.model.values import SETTLING
from tests.support.analysis import pack
from tests.support.values import POINT, at, curve, store

START = "2025-03-01T10:00"
FIGURES = "energy, known_energy, mean_power, max_power, known_minutes, expected_minutes"


def paris(text):
    return datetime.fromisoformat(text).replace(tzinfo=PARIS)


def energy(sql, step, minutes, columns=FIGURES):
    end = at(START) + timedelta(minutes=minutes)
    query = f"SELECT {columns} FROM metering.energy(%s, %s, %s) ORDER BY point, product, ts"
    return sql(query, step, at(START), end)


def test_complete_step_has_its_energy_and_powers(database, sql):
    store(database, curve(START, [600] * 14 + [900]))
    assert energy(sql, "15 minutes", 15) == [(155, 155, 620, 900, 15, 15)]


def test_missing_or_incomplete_value_leaves_the_energy_null(database, sql):
    store(database, curve(START, [60] * 13 + [None, (9000, "A05")]))
    assert energy(sql, "15 minutes", 15) == [(None, 13, 60, 60, 13, 15)]


@pytest.mark.parametrize("packed", [False, True])
def test_number_counts_exactly_where_its_step_is_settled(database, sql, packed):
    qualities = [*SETTLING, "A05", "Z99", ""]
    store(database, curve(START, [(60, quality) for quality in qualities]))
    if packed:
        pack(database)
    expected = [(len(SETTLING),)]
    assert energy(sql, "1 hour", 60, "known_minutes") == expected
    assert sql("SELECT known_minutes FROM metering.quarter_hours") == expected


def test_unknown_point_is_named_in_a_notice(database, url):
    store(database, curve(START, [1], point="A"))
    notices = []
    with psycopg.connect(url) as connection:
        connection.add_notice_handler(lambda notice: notices.append(notice.message_primary))
        connection.execute(
            "SELECT FROM metering.energy('1h', %s, %s, '{A, B, B}')", [at(START)] * 2
        )
    [notice] = notices
    assert "the point 'B'" in notice


def test_late_correction_shows_in_the_totals_at_once(database, sql):
    store(database, curve(paris("2025-03-01"), [60] * 1440))
    pack(database)
    store(database, curve(START, [660]))
    day = "SELECT energy, max_power FROM metering.energy('1 day', %s, %s)"
    assert sql(day, paris("2025-03-01"), paris("2025-03-02")) == [(1450, 660)]


def test_step_without_data_has_a_row_for_each_product_but_voltage(database, sql):
    for product in ("active_injected", "reactive_withdrawn", "voltage"):
        store(database, curve("2024-01-01T00:00", [1], product=product))
    assert energy(sql, "1 hour", 60, f"product, {FIGURES}") == [
        ("active_injected", None, 0, None, None, 0, 60),
        ("reactive_withdrawn", None, 0, None, None, 0, 60),
    ]


def test_value_that_straddles_a_boundary_counts_for_neither_side(database, sql):
    store(database, curve(START, [60, 6000, 120], step=10))
    assert energy(sql, "15 minutes", 30, "known_energy, known_minutes") == [(10, 10), (20, 10)]
    assert energy(sql, "30 minutes", 30, "energy") == [(1030,)]


def test_point_with_two_resolutions_is_counted_once(database, sql):
    store(database, curve(START, [60] * 5 + [60, None, 60, 60, 60]))
    store(database, curve(START, [6000, 120, 240], step=5))
    # The minutes tile the first five-minute value only.
    expected = [(5 + 10 + 20, 15)]
    assert energy(sql, "15 minutes", 15, "energy, known_minutes") == expected
    assert sql("SELECT energy, known_minutes FROM metering.quarter_hours") == expected


@pytest.mark.parametrize("zone", ["UTC", "Europe/Paris", "Asia/Kathmandu", "America/New_York"])
@pytest.mark.parametrize(("day", "quarters"), [("2025-03-30", 92), ("2025-10-26", 100)])
def test_days_when_clocks_change_have_their_own_length(database, url, zone, day, quarters):
    start, end = paris(day), paris(day) + timedelta(days=1)
    store(database, curve(start - timedelta(hours=2), [100] * 12 * 30, step=5))
    with closing(psycopg.connect(url, options=f"-c TimeZone={zone}")) as connection:
        totals = [
            connection.execute(
                f"SELECT count(*), sum(energy) FROM {source}", (start, end)
            ).fetchone()
            for source in (
                "metering.energy('15 minutes', %s, %s)",
                "metering.quarter_hours WHERE ts >= %s AND ts < %s",
                "metering.energy('1 day', %s, %s)",
            )
        ]
    assert totals == [(quarters, quarters * 25), (quarters, quarters * 25), (1, quarters * 25)]


def test_weeks_and_months_follow_the_paris_calendar(database, sql):
    store(database, curve(START, [1]))
    query = "SELECT ts, expected_minutes / 60 FROM metering.energy(%s, %s, %s)"
    assert sql(query, "1 month", paris("2025-02-01"), paris("2025-04-01")) == [
        (paris("2025-02-01"), 28 * 24),
        (paris("2025-03-01"), 31 * 24 - 1),
    ]
    assert sql(query, "1 week", paris("2025-10-20"), paris("2025-10-27")) == [
        (paris("2025-10-20"), 7 * 24 + 1)
    ]


def test_points_argument_chooses_the_points(database, sql):
    for point in ("A", "B"):
        store(database, curve(START, [1], point=point))
    query = "SELECT point FROM metering.energy('1 day', %s, %s, %s::text[])"
    day = paris("2025-03-01"), paris("2025-03-02")
    assert sql(query, *day, ["B", "B", "unknown"]) == [("B",)]
    assert sql(query, *day, []) == []
    assert sql(query, day[0], day[0], None) == []


def test_bad_arguments_are_refused_even_with_no_data(sql):
    first, last = "2025-03-01 00:00+01", "2025-04-01 00:00+02"
    steps = ["7 minutes", "90 seconds", "2 hours", "24 hours", "30 days", "0", "-15 minutes", None]
    cases = [
        *((step, first, last, "divide an hour") for step in steps),
        ("15 minutes", "2025-03-01 00:05+01", last, "not on a step boundary"),
        ("1 day", first, "2025-04-01 00:00Z", r"the one before is 2025-04-01 00:00:00\+02"),
        ("1 week", first, last, "not on a step boundary"),
        ("1 day", last, first, "in that order"),
        ("1 day", first, "infinity", "within the years"),
        ("1 day", None, last, "within the years"),
        ("1 minute", first, "2999-01-01Z", "5 million steps"),
    ]
    for *arguments, reason in cases:
        with pytest.raises(psycopg.errors.InvalidParameterValue, match=reason):
            sql("SELECT * FROM metering.energy(%s, %s, %s)", *arguments)


def test_quarter_hours_cover_each_products_span_with_its_holes(database, sql):
    store(database, curve("2025-03-01T10:07", [60]))
    store(database, curve("2025-03-01T10:30", [60] * 15))
    store(database, curve("2025-03-01T12:00", [60], product="active_injected"))
    assert sql("SELECT product, ts, known_minutes FROM metering.quarter_hours ORDER BY ts") == [
        ("active_withdrawn", at("2025-03-01T10:00"), 1),
        ("active_withdrawn", at("2025-03-01T10:15"), 0),
        ("active_withdrawn", at("2025-03-01T10:30"), 15),
        ("active_injected", at("2025-03-01T12:00"), 1),
    ]


def test_latest_is_the_newest_value_that_is_not_null(database, sql):
    store(database, curve(START, [1, (2, "A05"), None], step=5))
    store(database, curve(START, [None], point="silent"))
    newest = at("2025-03-01T10:05")
    assert sql(
        "SELECT point, resolution, ts, value, unit, quality, "
        "       abs(extract(epoch FROM age) - extract(epoch FROM now() - ts)) < 5 "
        "FROM metering.latest"
    ) == [(POINT, timedelta(minutes=5), newest, 2, "kW", "A05", True)]


def test_as_of_gives_each_version_from_its_receipt_until_its_replacement(database, sql):
    for value in (1, 2):
        store(database, curve(START, [value]))
    [(first, second)] = sql("SELECT received_at, replaced_at FROM metering.revisions")
    instant = timedelta(microseconds=1)
    assert [
        sql("SELECT value FROM metering.as_of(%s)", moment)
        for moment in (first - instant, first, second - instant, second)
    ] == [[], [(1,)], [(1,)], [(2,)]]
