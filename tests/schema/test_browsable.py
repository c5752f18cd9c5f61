"""The views for BI tools give what their functions give, and read only what a filter keeps."""

import psycopg
import pytest

from tests.support.analysis import configure, pack
from tests.support.values import POINT, curve, store

DAYS = "'2025-10-25 Europe/Paris'", "'2025-10-28 Europe/Paris'"
WITHIN = "ts >= {} AND ts < {}".format(*DAYS)
POSITION = "ts, net_energy, estimated_energy, estimated_points, missing_points"


@pytest.fixture(autouse=True, params=["rows", "packed"])
def curves(request, database):
    """A week around October's change of time, with a short hole and a long one."""
    configure(database, f'portfolios.north.members = [{{ point = "{POINT}", coefficient = 0.5 }}]')
    values = [None if n == 400 or 500 <= n < 520 else n % 97 for n in range(7 * 144)]
    store(database, curve("2025-10-23T00:00", values, step=10))
    if request.param == "packed":
        pack(database)


def test_days_is_energy_by_day(sql):
    rows = sql(f"SELECT * FROM metering.days WHERE {WITHIN} ORDER BY ts")
    assert rows == sql("SELECT * FROM metering.energy('1 day', {}, {}) ORDER BY ts".format(*DAYS))
    assert [row[-1] for row in rows] == [1440, 1500, 1440]


def test_positions_is_the_estimated_portfolio_and_keeps_what_is_partial(sql):
    rows = sql(f"SELECT {POSITION} FROM metering.positions WHERE {WITHIN} ORDER BY ts")
    function = "estimated_portfolio('north', '15 minutes', {}, {})".format(*DAYS)
    assert rows == sql(f"SELECT {POSITION} FROM metering.{function} ORDER BY ts")
    lacking = f"FROM metering.positions WHERE {WITHIN} AND net_energy IS NULL"
    assert sql(f"SELECT count(*) > 0, count(*) = count(partial_net_energy) {lacking}") == [
        (True, True)
    ]


@pytest.mark.parametrize("more", ["", "AND portfolio = 'north'"])
def test_positions_works_out_each_day_once(url, more):
    with psycopg.connect(url, options="-c track_functions=all") as connection:
        connection.execute(f"SELECT * FROM metering.positions WHERE {WITHIN} {more}")
        calls = connection.execute("SELECT funcname, calls FROM pg_stat_xact_user_functions")
        assert dict(calls.fetchall())["positions_of_day"] == 3
