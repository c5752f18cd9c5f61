"""R64 and R171."""

import pytest

from tests.support.enedis_files import indexes, r64_csv, r64_json, r171, read, refusal

every_form = pytest.mark.parametrize("form", [r64_csv, r64_json, r171])
both_r64 = pytest.mark.parametrize("form", [r64_csv, r64_json])


@every_form
@pytest.mark.parametrize(
    ("what", "quantity", "value", "unit"),
    [
        ("EA;CONS;Wh", "active_energy", 1.5, "kWh"),
        ("ER;PROD;VArh", "reactive_energy", 1.5, "kvarh"),
        ("ERI;CONS;VARh", "inductive_energy", 1.5, "kvarh"),
        ("ERC;CONS;VArh", "capacitive_energy", 1.5, "kvarh"),
        ("PMA;CONS;VA", "peak_power", 1.5, "kVA"),
        ("DQ;CONS;W", "quadratic_overrun", 1.5, "kW"),
        ("DE;CONS;Wh", "overrun_energy", 1.5, "kWh"),
        ("DD;CONS;s", "overrun_time", 25, "min"),
        ("TF;CONS;h", "running_time", 90_000, "min"),
    ],
)
def test_each_quantity_comes_in_our_unit_at_its_second(form, what, quantity, value, unit):
    contents = read(form("2026-01-15T00:03:07;F;HPH;1500;0", what=what))
    assert indexes(contents) == [("2026-01-14T23:03:07", "supplier", "HPH", value, unit, "A04")]
    direction = "injected" if "PROD" in what else "withdrawn"
    assert contents.batch.indexes[0].register[1:3] == (quantity, direction)
    assert contents.state == "loaded"


@both_r64
def test_any_bit_of_the_likelihood_is_a_doubt_and_a_total_has_no_class(form):
    lines = [f"2026-01-15 00:00:00;D;HPH;0;{iv}" for iv in ("0", "null", "1", "2", "16")]
    found = indexes(read(form(*lines, "2026-01-15 00:00:00;null;null;9000;0")))
    assert [row[5] for row in found] == ["A04", "A04", "A05", "A05", "A05", "A04"]
    assert found[-1][1:4] == ("total", "", 9)


@both_r64
def test_a_reading_with_no_value_is_counted_and_not_stored(form):
    contents = read(form("2026-01-15;D;HPH;null;0", "2026-01-15;D;HCH;1;0"))
    assert (len(indexes(contents)), contents.batch.rejected) == (1, 0)
    assert "1 of its readings have no value" in contents.detail


@every_form
@pytest.mark.parametrize(
    ("bad", "why"),
    [
        ("2026-01-15;X;HPH;1;0", "neither the distributor's"),
        ("2026-13-15;D;HPH;1;0", "is not a time"),
        ("2099-01-15;D;HPH;1;0", "too far"),
        ("2026-01-15;D;HPH;1e99;0", "not a number within"),
    ],
)
def test_a_bad_reading_is_rejected_alone(form, bad, why):
    contents = read(form(bad, "2026-01-15;D;HCH;1000;0"))
    assert ([row[2] for row in indexes(contents)], contents.batch.rejected) == (["HCH"], 1)
    assert why in contents.detail


@every_form
def test_a_unit_of_another_quantity_is_refused(form):
    assert "unit 'W'" in refusal(read(form("2026-01-15;D;HPH;1;0", what="EA;CONS;W")))


@pytest.mark.parametrize("form", [r64_json, r171])
def test_a_date_that_reads_both_ways_is_refused_where_no_table_can_tell(form):
    assert "day first or month first" in refusal(read(form("03/02/2026 00:00:00;D;HPH;1;0")))
    assert indexes(read(form("13/02/2026 01:00:00;D;HPH;1;0")))[0][0] == "2026-02-13T00:00:00"


@every_form
def test_a_reading_in_octobers_repeated_hour_is_kept_with_a_warning(form):
    doubtful = read(form("2025-10-26T02:37:56;D;HPH;1;0"))
    assert indexes(doubtful)[0][0] == "2025-10-26T00:37:56"
    assert "has no twin" in doubtful.detail
    certain = read(form("2025-10-26T02:37:56+01:00;D;HPH;1;0", "2025-10-26T03:00:01;D;HPH;1;0"))
    assert (indexes(certain)[0][0], certain.detail) == ("2025-10-26T01:37:56", None)


def test_an_index_that_a_spreadsheet_rounded_is_rejected():
    contents = read(
        r64_csv("2026-01-15;D;HPH;1,23457E+11;0", "2026-01-15;D;HCH;1,23456789012E+11;0")
    )
    assert [row[2:4] for row in indexes(contents)] == [("HCH", 123_456_789.012)]
    assert "a spreadsheet rounded its value to '1,23457E+11'" in contents.detail
