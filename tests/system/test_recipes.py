"""Each recipe of the manual, run as an analyst on a day whose answers are known."""

from datetime import date
from decimal import Decimal

import psycopg
import pytest

from tests.support.analysis import configure, pack, when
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
            return connection.execute(query).fetchall()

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


def test_demand_response_check(recipe):
    shed = [row[1:] for row in recipe("Demand-response check")]
    assert shed == [(2500, True)] * 3 + [(1500, False)]


def test_what_changed(recipe):
    assert recipe("What changed since 14:07") == [
        (OTHER, "active_withdrawn", paris("13:55"), None, "A02", 5900, "A01", paris("14:30"))
    ]


def test_quality_report(recipe):
    assert recipe("Quality report") == [
        (OTHER, "Kiln", "active_withdrawn", Decimal("99.72"), {"A01": 1, "A02": 4, "A04": 1435}),
        (POINT, None, "active_withdrawn", 100, {"A04": 1440}),
        (POINT, None, "reactive_withdrawn", 100, {"A04": 24}),
    ]


def test_reading_into_pandas(url, monkeypatch):
    monkeypatch.setenv("METERING_URL", url.replace("postgresql:", "postgresql+psycopg:"))
    [code], names = blocks("analysts.md", "python"), {}
    exec(code, names)
    names["engine"].dispose()
    assert names["kwh"].shape == (96, 2)
    assert names["totals"].dropna().to_dict() == {POINT: 142_000}
