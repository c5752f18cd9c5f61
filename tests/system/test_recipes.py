"""Each recipe of the manual, run as an analyst on a day whose answers are known."""

import shlex
from datetime import UTC, date, timedelta
from decimal import Decimal

import psycopg
import pytest

from collector.cli import export  # noqa: F401 (it adds its command)
from collector.cli.common import app
from collector.model.values import Stage
from tests.enedis.test_indexes import load
from tests.support.analysis import configure, pack, when
from tests.support.commands import write_settings
from tests.support.enedis_files import r64_csv
from tests.support.manual import blocks
from tests.support.values import POINT, at, curve, store

OTHER = "17Z000000000002E"
MIDNIGHT = "2025-03-03T00:00+01:00"


def paris(time):
    return at(f"2025-03-03T{time}+01:00")


@pytest.fixture(autouse=True)
def _day(url):
    """Two sites draw 6 MW. One peaks at 09:00 and sheds at 18:00; the other lacks five minutes."""
    furnace = [6000] * 540 + [7500] * 10 + [6000] * 530 + [3500] * 45 + [4500] * 15 + [6000] * 300
    with when(url, paris("14:00").isoformat()) as database:
        members = f'[{{ point = "{POINT}" }}, {{ point = "{OTHER}" }}]'
        configure(database, f'points.{OTHER}.name = "Kiln"\nportfolios.north.members = {members}')
        store(database, curve(MIDNIGHT, furnace))
        store(database, curve(MIDNIGHT, [6000] * 835 + [None] * 5 + [6000] * 600, point=OTHER))
        store(database, curve(MIDNIGHT, [3000] + [600] * 23, product="reactive_withdrawn", step=60))
    with when(url, paris("14:30").isoformat()) as database:
        pack(database)
        store(database, curve(paris("13:55"), [(5900, "A01")], point=OTHER))


@pytest.fixture
def recipe(url):
    def run(heading):
        [query] = blocks("analysts.md", "sql", heading)
        options = "-c role=metering_reader -c TimeZone=Asia/Tokyo"
        with psycopg.connect(url, options=options) as connection:
            cursor = connection.execute(query)
            while cursor.description is None:
                assert cursor.nextset()
            return cursor.fetchall()

    return run


def test_daily_energy(recipe):
    kwh = 24 * 6000 + 250 - 1875 - 375
    assert recipe("Daily energy") == [
        (date(2025, 3, 3), kwh, kwh, 0),
        (date(2025, 3, 4), None, 0, 1440),
    ]


def test_overruns(recipe):
    assert recipe("Subscribed-power overruns") == [(paris("09:00"), 500, 10)]


def test_tan_phi(recipe):
    assert recipe("Tan φ") == [(POINT, paris("00:00"), 0.5)]


def test_position_against_a_schedule(recipe):
    assert recipe("Position against a schedule") == [
        (paris("13:30"), -100, []),
        (paris("13:45"), None, [OTHER]),
    ]


def test_live_position(url, database):
    [query] = blocks("analysts.md", "sql", "Live position")
    with psycopg.connect(url, options="-c role=metering_reader") as connection:
        # now() stands still for the rest of this transaction.
        [(quarter,)] = connection.execute("SELECT date_bin('15 minutes', now(), '2000-01-01Z')")
        start = quarter.astimezone(UTC) - timedelta(hours=2)
        store(database, curve(start, [6000] * 110))
        store(database, curve(start, [2000] * 60, point=OTHER))
        rows = [row[1:] for row in connection.execute(query)]
    assert rows == [
        *[(-2000, 0, 0, [])] * 4,
        *[(-2000, 500, 1, [])] * 3,
        (-2000, 1000 + 500, 2, []),
        (None, 1500, 1, [OTHER]),
    ]


def test_energy_by_site_across_a_meter_swap(recipe, database, tmp_path):
    heading, points = "Energy by site, across a meter swap", tmp_path / "points.csv"
    points.write_text(*blocks("analysts.md", "csv", heading))
    configure(database, f"points_file = '{points}'")
    store(database, curve(MIDNIGHT, [10] * 12, point="30000000000001", step=60))
    store(database, curve(paris("08:00"), [20] * 17, point="30000000000002", step=60))
    assert recipe(heading) == [
        ("Lille", date(2025, 3, 3), 10 * 10 + 14 * 20, []),
        ("Lille", date(2025, 3, 4), None, ["30000000000002"]),
    ]


def test_totals_by_tariff_period(recipe):
    assert recipe("Totals by tariff period") == [
        (POINT, "off-peak", 8 * 6000, 0),
        (POINT, "peak", 142_000 - 8 * 6000, 0),
        (OTHER, "off-peak", 8 * 6000, 0),
        (OTHER, "peak", None, 4),
    ]


def test_customer_sees_their_own_sites_and_nothing_else(url, database, sql):
    configure(database, f'points.{POINT}.site = "Dunkerque"\npoints.{OTHER}.site = "Lille"')
    sql(*blocks("analysts.md", "sql", "One customer's own sites"))
    try:
        with psycopg.connect(url, options="-c role=acme", autocommit=True) as connection:
            for view, rows in (("points", 1), ("measurements", 1440 + 24), ("quarter_hours", 192)):
                # The division would fail if it ran on another's point.
                found = connection.execute(
                    f"SELECT point, count(*) FROM customers.{view} "
                    f"WHERE 1 / (point <> '{OTHER}')::integer = 1 GROUP BY 1"
                )
                assert found.fetchall() == [(POINT, rows)]
            day = "'1 day', '2025-03-03 Europe/Paris', '2025-03-04 Europe/Paris'"
            for other in ("customers.access", "metering.measurements", f"metering.energy({day})"):
                with pytest.raises(psycopg.errors.InsufficientPrivilege):
                    connection.execute(f"SELECT * FROM {other}")
    finally:
        sql("DROP OWNED BY acme, customer; DROP ROLE acme, customer")


def test_demand_response_check(recipe):
    shed = [row[1:] for row in recipe("Demand-response check")]
    assert shed == [(2500, True)] * 3 + [(1500, False)]


def test_what_changed(recipe):
    assert recipe("What changed since 14:07") == [
        (OTHER, "active_withdrawn", paris("13:55"), None, "A02", 5900, "A01", paris("14:30"))
    ]


def test_raw_position_against_the_validated_one(recipe, database, sql):
    [(start,)] = sql(
        "SELECT date_trunc('day', date_trunc('day', now(), %s) - interval '12 hours', %s)",
        *["Europe/Paris"] * 2,
    )
    for point in (POINT, OTHER):
        store(database, curve(start, [100] * 24, point=point, step=5))
        store(database, curve(start, [120] * 9, point=point, step=10, stage=Stage.VALIDATED))
    found = recipe("Yesterday's raw position against the validated one")
    assert [row[1:] for row in found[:3]] == [(-200, -240), (-200, None), (None, None)]


def test_curve_against_the_indexes(recipe, database):
    indexes = [
        f"2026-01-15 0{hour}:03:00;{calendar};{time_class};{wh * hour};0"
        for hour in range(3)
        for calendar, time_class, wh in [
            ("D", "HCH", 40_000),
            ("D", "HPH", 20_000),
            ("F", "BASE", 60_000),
        ]
    ]
    load(database, r64_csv(*indexes), "indexes.csv")
    kw = [60] * 8 + [None] + [60] * 4
    store(database, curve("2026-01-14T23:00", kw, point="30000000000001", step=10))
    rows = recipe("A curve against the indexes")
    assert [row[2:] for row in rows] == [(60, 60, 0, 0), (60, 50, -10, 10)]


def test_quality_report(recipe):
    assert recipe("Quality report") == [
        (OTHER, "Kiln", "active_withdrawn", Decimal("99.72"), {"A01": 1, "A02": 4, "A04": 1435}),
        (POINT, None, "active_withdrawn", 100, {"A04": 1440}),
        (POINT, None, "reactive_withdrawn", 100, {"A04": 24}),
    ]


def test_reading_into_pandas(url, monkeypatch):
    monkeypatch.setenv("METERING_URL", url.replace("postgresql:", "postgresql+psycopg:"))
    [code], names = blocks("analysts.md", "python", "Reading into pandas"), {}
    exec(code, names)
    names["engine"].dispose()
    assert names["kwh"].shape == (96, 2)
    assert names["totals"].dropna().to_dict() == {POINT: 142_000}


def test_reading_into_polars(url, monkeypatch):
    monkeypatch.setenv("METERING_URL", url)
    [code], names = blocks("analysts.md", "python", "Reading into Polars"), {}
    exec(code, names)
    values = names["values"]
    assert (len(values), values["value"].null_count(), set(values["minutes"])) == (2880, 4, {1})
    peaks = {point: (ts.hour, kw) for point, _, ts, kw, _ in names["peaks"].rows()}
    assert (peaks[POINT], peaks[OTHER][1]) == ((9, 7500), 6000)


def test_reading_into_duckdb(url, tmp_path, monkeypatch):
    write_settings(tmp_path, url)
    monkeypatch.chdir(tmp_path)
    [command] = blocks("analysts.md", "sh", "Reading into DuckDB")
    app(shlex.split(command)[1:], standalone_mode=False)
    [code], names = blocks("analysts.md", "python", "Reading into DuckDB"), {}
    exec(code, names)
    assert names["days"] == [(POINT, date(2025, 3, 3), 142_000), (OTHER, date(2025, 3, 3), None)]


def test_from_a_bi_tool(recipe):
    held = pytest.approx(-1500 - 1500 + 5 * 100 / 60)
    assert [row[1:] for row in recipe("From a BI tool")] == [(-3000, -3000, []), (held, held, [])]


def test_from_an_anomaly_to_an_override(recipe):
    found = recipe("From an anomaly to an override")
    assert {row[:3] for row in found} >= {(OTHER, "active_withdrawn", "frozen")}
