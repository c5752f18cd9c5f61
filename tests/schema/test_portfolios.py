from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from collector.model.errors import UsageError
from tests.support.analysis import configure, pack
from tests.support.values import at, curve, store

START = "2025-03-01T10:00"
BOTH = '[portfolios.north]\nmembers = [{ point = "A" }, { point = "B" }]'


def net(sql, as_of=None, step="15 minutes", start=START, end="2025-03-01T10:15"):
    query = """
        SELECT net_energy, known_net_energy, missing_points
        FROM metering.portfolio('north', %s, %s, %s, %s)
    """
    return sql(query, step, at(start), at(end), as_of)


@pytest.mark.parametrize("packed", [False, True])
def test_site_that_lacks_five_minutes_is_named_until_it_is_corrected(database, sql, packed):
    configure(database, BOTH)
    store(database, curve(START, [6000] * 15, point="A"))
    store(database, curve(START, [6000] * 10 + [None] * 5, point="B"))
    if packed:
        pack(database)
    [(before,)] = sql("SELECT now()")
    assert net(sql) == [(None, -2500, ["B"])]
    store(database, curve(START, [6000] * 15, point="B"))
    assert net(sql) == [(-3000, -3000, [])]
    assert net(sql, as_of=before) == [(None, -2500, ["B"])]


def test_member_with_no_active_data_at_all_is_missing(database, sql):
    configure(database, BOTH)
    store(database, curve(START, [40] * 15, point="A", product="active_injected"))
    store(database, curve(START, [40] * 15, point="B", product="reactive_injected"))
    assert net(sql) == [(None, 10, ["B"])]


def test_direction_that_appears_later_leaves_earlier_answers_as_they_were(database, sql):
    configure(database, '[portfolios.north]\nmembers = [{ point = "A" }]')
    store(database, curve(START, [40] * 15, point="A"))
    [(before,)] = sql("SELECT now()")
    store(database, curve(START, [60], point="A", product="active_injected"))
    assert net(sql) == [(None, -9, ["A"])]
    assert net(sql, as_of=before) == [(-10, -10, [])]


@pytest.mark.parametrize("packed", [False, True])
def test_direction_is_missing_before_its_first_value_unless_it_joins_then(database, sql, packed):
    configure(database, '[portfolios.north]\nmembers = [{ point = "A" }]')
    store(database, curve(START, [40] * 60, point="A"))
    store(database, curve("2025-03-01T10:20", [60] * 25, point="A", product="active_injected"))
    if packed:
        pack(database)
    hour = {"start": START, "end": "2025-03-01T10:45"}
    assert net(sql, **hour) == [(None, -10, ["A"]), (None, 0, ["A"]), (5, 5, [])]
    configure(
        database,
        """portfolios.north.members = [
            { point = "A", direction = "withdrawn" },
            { point = "A", direction = "injected", from = 2025-03-01T10:20:00Z },
        ]""",
    )
    assert net(sql, **hour) == [(-10, -10, []), (0, 0, []), (5, 5, [])]


def test_direction_that_a_replay_takes_back_leaves_earlier_answers_as_they_were(database, sql):
    configure(database, '[portfolios.north]\nmembers = [{ point = "A" }]')
    statement, _ = store(database, curve(START, [40] * 15, point="A", product="active_injected"))
    [(before,)] = sql("SELECT now()")
    store(database, curve(START, [40] * 15, point="A"), again=statement)
    [(after,)] = sql("SELECT now()")
    assert net(sql) == net(sql, as_of=after) == [(-10, -10, [])]
    assert net(sql, as_of=before) == [(10, 10, [])]
    energy = "SELECT product, energy FROM metering.energy('15m', %s, %s, as_of => %s)"
    found = sql(energy, at(START), at("2025-03-01T10:15"), before)
    assert found == [("active_injected", 10), ("active_withdrawn", None)]


def test_member_counts_by_its_coefficient_and_only_while_it_belongs(database, sql):
    configure(
        database,
        """[portfolios.north]
        members = [
            { point = "A", coefficient = 0.1, from = 2025-03-02, to = 2025-03-03T12:00:00 },
            { point = "A", coefficient = -1, from = "2025-03-03T11:00Z" },
            { point = "B", to = 2025-03-01 },
        ]""",
    )
    store(database, curve("2025-03-01T23:00", [100] * 48, point="A", step=60))
    days = net(sql, step="1 day", start="2025-02-28T23:00", end="2025-03-03T23:00")
    assert days == [(0, 0, []), (-240, -240, []), (-120 + 1200, 1080, [])]


def test_inverting_a_point_relabels_its_history(database, sql):
    store(database, curve(START, [40] * 15, point="A"))
    configure(
        database, '[points.A]\ninverted = true\n[portfolios.north]\nmembers = [{point = "A"}]'
    )
    assert net(sql) == [(10, 10, [])]
    for view in ("measurements", "latest", "quarter_hours"):
        assert sql(f"SELECT DISTINCT product FROM metering.{view}") == [("active_injected",)]


def test_unknown_portfolio_is_refused(sql):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="no portfolio 'north'"):
        net(sql)


def test_settings_without_a_table_leave_it_alone_and_an_empty_one_clears_it(database, sql):
    configure(database, BOTH)
    configure(database, "[points]")
    assert sql("SELECT point FROM metering.portfolios ORDER BY 1") == [("A",), ("B",)]
    configure(database, "[portfolios]")
    assert sql("SELECT point FROM metering.portfolios") == []


def test_same_settings_write_nothing_even_from_replicas_that_start_together(database, sql):
    text = """points.A.name = "Kiln"
    [portfolios.north]
    members = [{ point = "A", coefficient = 0.1, from = 2025-10-26T02:30:00+01:00 }]
    """
    versions = " UNION ALL ".join(
        f"SELECT xmin::text FROM collector.{table}" for table in ("labels", "portfolios", "members")
    )
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(configure, [database] * 4, [text] * 4))
    before = sql(versions)
    configure(database, text)
    assert sql(versions) == before
    assert len(before) == 3


def test_wrong_membership_is_refused_with_its_reason(database):
    for members, reason in [
        ('{ point = "A" }, { point = "A", from = 2026-01-01 }', "would count A twice"),
        ('{ point = "A", from = 2026-01-01, to = 2026-01-01 }', "`to` after its `from`"),
        ('{ point = "A", from = "01/02/2026" }', r"members\[1\].from must be a date"),
        ('{ point = "A", from = 2026-10-25T02:30:00 }', "when Paris clocks change"),
        ('{ point = "A", to = 2026-01-01T00:00:30 }', "whole minute"),
        ('{ point = "A", coefficient = nan }', "must lie within"),
        ('{ point = "A", coefficient = "0,5" }', "number without quotes"),
        ('{ point = "A", form = 2026-01-01 }', "Did you mean from"),
    ]:
        with pytest.raises(UsageError, match=reason):
            configure(database, f"[portfolios.north]\nmembers = [{members}]")


def test_name_may_hold_a_no_break_space_but_no_line_break(database, sql):
    store(database, curve(START, [1], point="A"))
    configure(database, 'points.A = { name = "Four n°\u00a02", site = "" }')
    assert sql("SELECT name, site FROM metering.points") == [("Four n°\u00a02", None)]
    with pytest.raises(UsageError, match="name holds a line break"):
        configure(database, r'points.A.name = "Four\n2"')
