"""Whose names and portfolios a command may remove, and what it then says."""

from pathlib import Path

import pytest

from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.store import labels
from tests.support.commands import collector, write_settings
from tests.support.values import curve, store

OURS = """
points.A = { name = "Kiln", site = "Lille", inverted = true }
points.B.name = "Mill"
portfolios.north.members = [{ point = "A" }, { point = "B", coefficient = 0.5, to = 2026-07-01 }]
portfolios.south.members = []
"""
COLLEAGUES = """
points.A.site = "Lille"
points.C.name = "Roof"
portfolios.north.members = [{ point = "C" }, { point = "A" }]
portfolios.solar.members = [{ point = "C" }]
"""


@pytest.fixture
def apply(database):
    def run(text, how=labels.add_new):
        with database.transaction() as tx:
            return how(tx, loading.parse(text.encode(), Path("config.toml"), PROVIDERS.kinds))

    assert run(OURS) == []
    for point in "ABC":
        store(database, curve("2025-03-01T10:00", [1], point=point))
    assert run(OURS) == run(OURS, labels.replace) == []
    return run


def stored(sql):
    return (
        sql("SELECT point, name, site, inverted FROM metering.points ORDER BY 1"),
        sql("SELECT name || ' ' || coalesce(point, '') FROM metering.portfolios ORDER BY 1"),
    )


def test_colleagues_settings_add_their_own_and_remove_nothing(apply, sql):
    [note] = apply(COLLEAGUES)
    assert "`collector migrate` would remove the member B of 'north'" in note
    assert stored(sql) == (
        [("A", "Kiln", "Lille", True), ("B", "Mill", None, False), ("C", "Roof", None, False)],
        [("north A",), ("north B",), ("solar C",), ("south ",)],
    )


def test_whatever_is_removed_is_named(apply, sql):
    assert apply(COLLEAGUES, labels.replace) == [
        "Removed the member B of 'north' (coefficient 0.5 to 2026-07-01 00:00).",
        "Included C in 'north' (coefficient 1).",
        "Removed the portfolio 'south'.",
        "Removed name = 'Kiln' of A.",
        "Removed inverted = true of A.",
        "Removed name = 'Mill' of B.",
    ]
    assert stored(sql) == (
        [("A", None, "Lille", False), ("B", None, None, False), ("C", "Roof", None, False)],
        [("north A",), ("north C",), ("solar C",)],
    )


def test_only_run_and_migrate_replace_anything_and_they_name_it(apply, sql):
    edited = OURS.replace("Kiln", "Oven").replace("0.5", "0.25") + "points.C.inverted = true"
    before = stored(sql)
    for how in (labels.review, labels.add_new):
        [note] = apply(edited, how)
        assert "replace inverted = false of C with true" in note
        assert stored(sql) == before
    assert apply(edited, labels.replace) == [
        "Replaced the member B of 'north' (coefficient 0.5 to 2026-07-01 00:00) "
        "with coefficient 0.25 to 2026-07-01 00:00.",
        "Replaced name = 'Kiln' of A with 'Oven'.",
        "Replaced inverted = false of C with true.",
    ]
    assert stored(sql)[0][0] == ("A", "Oven", "Lille", True)
    assert sql("SELECT min(coefficient) FROM metering.portfolios") == [(0.25,)]


def test_check_shows_the_two_memberships_of_a_site_that_began_to_produce(apply, database):
    store(database, curve("2025-03-05T10:00", [1], point="B", product="active_injected"))
    [note] = apply(OURS, labels.review)
    assert '{ point = "B", direction = "injected", from = 2025-03-05T11:00:00+01:00 }' in note


def test_side_command_keeps_a_wrong_file_changes_nothing_and_migrate_names_what_goes(
    apply, url, sql, tmp_path
):
    config = write_settings(tmp_path, url, points_file="points.csv")
    points, before = tmp_path / "points.csv", stored(sql)
    points.write_text("point;name;portfolio;coefficient\nC;Roof;solar;\nB;;solar;half\n")
    assert "line 3, column coefficient" in collector("migrate", config=config, expect=2).stderr
    assert stored(sql) == before
    points.write_text("point;name;portfolio\nC;Roof;solar\n")
    assert "stay as they are" in collector("compact", config=config).stderr
    assert stored(sql)[1] == [("north A",), ("north B",), ("solar C",), ("south ",)]
    assert "Removed the portfolio 'north'" in collector("migrate", config=config).stdout
    assert stored(sql)[1] == [("solar C",)]
