"""estimated_energy() and estimated_portfolio(), on cases worked out by hand and on real years."""

import gzip

import psycopg
import pytest

from tests.support.analysis import configure
from tests.support.commands import collector, write_settings
from tests.support.values import at, curve, store

START = "2025-03-01T10:00"


def energy(sql, start="10:00", end="10:30", hold="1 hour"):
    return sql(
        "SELECT energy, estimated_energy, estimated_minutes, missing_minutes "
        "FROM metering.estimated_energy('15 minutes', %s, %s, hold => %s) ORDER BY ts",
        *(at(f"2025-03-01T{time}") for time in (start, end)),
        hold,
    )


def position(sql):
    return sql(
        "SELECT net_energy, estimated_energy, estimated_points, missing_points "
        "FROM metering.estimated_portfolio('north', '15 minutes', %s, %s, hold => '10 minutes')",
        at(START),
        at("2025-03-01T10:45"),
    )


def test_value_that_straddles_a_boundary_is_spread_over_its_minutes(database, sql):
    store(database, curve(START, [60, 120, 240], step=10))
    assert energy(sql, hold="0") == [(20, 10, 5, 0), (50, 10, 5, 0)]


def test_last_power_is_held_for_no_longer_than_asked_even_from_before_the_range(database, sql):
    store(database, curve(START, [30, 60, (999, "A05"), None]))
    assert energy(sql, "10:45", "11:30") == [(15, 15, 15, 0), (None, 2, 2, 13), (None, 0, 0, 15)]
    assert energy(sql, "11:15", "11:30", hold="1000 years") == [(15, 15, 15, 0)]


def test_power_is_held_from_a_resolution_that_the_meter_has_left(database, sql):
    store(database, curve("2025-03-01T09:30", [60], step=30))
    store(database, curve("2025-03-01T10:05", [120], step=5))
    assert energy(sql, end="10:15") == [(5 + 10 + 10, 15, 10, 0)]


def test_position_names_who_is_estimated_and_who_is_missing(database, sql):
    members = '[{ point = "A", coefficient = 0.5 }, { point = "B" }]'
    configure(database, f"portfolios.north.members = {members}")
    store(database, curve(START, [120] * 20, point="A"))
    store(database, curve(START, [60] * 15, point="B", product="active_injected"))
    assert position(sql) == [
        (0, 0, [], []),
        (None, 10 + 10, ["A", "B"], ["B"]),
        (None, 0, [], ["A", "B"]),
    ]


def test_direction_is_missing_before_its_first_value(database, sql):
    configure(database, 'portfolios.north.members = [{ point = "A" }]')
    store(database, curve(START, [60] * 45, point="A"))
    store(database, curve("2025-03-01T10:30", [120] * 10, point="A", product="active_injected"))
    assert position(sql) == [(None, 0, [], ["A"]), (None, 0, [], ["A"]), (15, 10, ["A"], [])]


def test_empty_range_has_no_row(database, sql):
    store(database, curve(START, [60]))
    assert energy(sql, end="10:00") == []


def test_bad_arguments_are_refused_even_with_no_data(database, sql):
    for hold in ("-1 minute", None):
        with pytest.raises(psycopg.errors.InvalidParameterValue, match="hold must"):
            energy(sql, hold=hold)
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="not on a step boundary"):
        energy(sql, start="10:01")
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="no portfolio 'north'"):
        position(sql)


def test_quarter_hours_of_two_real_years_sum_to_their_days(samples, database, url, sql, tmp_path):
    file = tmp_path / "curve.csv"
    file.write_bytes(
        gzip.decompress((samples / "enedis/Enedis_SGE_HDM_A06NW11N.csv.gz").read_bytes())
    )
    collector("import", file, config=write_settings(tmp_path, url))
    years = "'2019-01-01 Europe/Paris', '2023-01-01 Europe/Paris'"
    days = sql(f"""
        SELECT d.energy, q.energy, quarters, missing
        FROM metering.energy('1 day', {years}) d
        JOIN (SELECT date_trunc('day', ts, 'Europe/Paris') AS ts, sum(energy) AS energy,
                     count(energy) AS quarters, sum(missing_minutes) AS missing
              FROM metering.estimated_energy('15 minutes', {years}) GROUP BY 1) q USING (ts)
        WHERE d.energy IS NOT NULL
    """)
    assert len(days) > 650
    assert [day[1] for day in days] == pytest.approx([day[0] for day in days], abs=1e-9)
    assert {day[2:] for day in days} == {(92, 0), (96, 0), (100, 0)}
