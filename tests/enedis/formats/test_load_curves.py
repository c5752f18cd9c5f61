"""R63, R4x and the historique CSV."""

import pytest

from tests.support.enedis_files import history_csv, r4x, r50, r63_csv, r63_json, read, refusal, rows

both_r63 = pytest.mark.parametrize("r63", [r63_csv, r63_json])


def october(*times, nature="R"):
    return [f"2025-10-26 {time}:00;{n}000;{nature};PT30M;0" for n, time in enumerate(times, 1)]


def starts(contents):
    return {value: start[11:16] for start, _, value, _ in rows(contents)}


@both_r63
def test_r63_marks_the_start_of_a_step_but_the_end_for_linky(r63):
    assert rows(read(r63("2026-01-15 10:00:00;1500;R;PT5M;0"))) == [
        ("2026-01-15T09:00Z", 5, 1.5, "A04")
    ]
    linky = r63("2026-05-15 10:00:00;1500;B;PT30M;0", "2026-05-15 11:00:00;700;C;PT60M;0")
    assert [row[:2] for row in rows(read(linky))] == [
        ("2026-05-15T07:30Z", 30),
        ("2026-05-15T08:00Z", 60),
    ]


@both_r63
def test_r63_of_corrections_alone_does_not_show_its_meter_and_follows_the_stamp(r63):
    corrected, measured = (r63(f"2026-01-15 10:00:00;1000;{nature};PT30M;0") for nature in "CR")
    assert starts(read(corrected)) == starts(read(measured, stamp="end")) == {1: "09:00"}
    assert starts(read(corrected, stamp="end")) == {1: "08:30"}


@both_r63
@pytest.mark.parametrize(
    ("nature", "iv", "quality"),
    [
        *((nature, "0", "A04") for nature in "RSTFG"),
        *((nature, "0", "A06") for nature in "HPKD"),
        ("C", "0", "A01"),
        ("E", "0", "A03"),
        ("R", "1", "A05"),
        ("R", "2", "A04"),
        ("", "", None),
    ],
)
def test_nature_and_likelihood_give_the_quality(r63, nature, iv, quality):
    [row] = rows(read(r63(f"2026-01-15 10:00:00;0;{nature};PT5M;{iv}")))
    assert row[2:] == (0, quality)


@pytest.mark.parametrize(
    ("what", "product", "value"),
    [
        (("PROD", "PA", "W"), "active_injected", 2.5),
        (("CONS", "PRI", "VAr"), "inductive_withdrawn", 2.5),
        (("PROD", "PRC", "VAr"), "capacitive_injected", 2.5),
        (("CONS", "E", "V"), "voltage", 2500),
    ],
)
def test_direction_and_quantity_give_the_product(what, product, value):
    contents = read(r63_json("2026-01-15 10:00:00;2500;R;PT5M;0", what=what))
    assert [curve.series.product for curve in contents.batch] == [product]
    assert rows(contents)[0][2] == value


@both_r63
def test_row_order_tells_the_two_passes_of_octobers_hour_apart(r63):
    lines = october("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    expected = {1: "23:30", 2: "00:00", 3: "00:30", 4: "01:00", 5: "01:30", 6: "02:00"}
    assert starts(read(r63(*lines))) == expected
    assert starts(read(r63(*reversed(lines)))) == expected
    assert starts(read(r63(*sorted(lines)))) == expected


def test_a_row_absent_from_octobers_hour_does_not_shift_the_others():
    contents = read(r63_csv(*october("01:30", "02:30", "02:00", "02:30", "03:00")))
    assert starts(contents) == {1: "23:30", 2: "00:30", 3: "01:00", 4: "01:30", 5: "02:00"}


def test_a_single_pass_of_octobers_hour_is_rejected_rather_than_guessed():
    contents = read(r63_csv(*october("01:30", "02:00", "02:30", "03:00")))
    assert starts(contents) == {1: "23:30", 4: "02:00"}
    assert contents.batch.rejected == 2
    assert "clock change" in contents.detail


@both_r63
def test_one_bad_row_is_rejected_and_the_rest_are_kept(r63):
    contents = read(
        r63(
            "2026-03-29 01:30:00;1000;R;PT30M;0",
            "2026-03-29 02:30:00;2000;R;PT30M;0",
            "2026-03-29 03:00:00;lots;R;PT30M;0",
            "2026-03-29 03:30:00;4000;R;PT7M;0",
            "2026-03-29 04:00:00;null;R;PT30M;0",
        )
    )
    assert [row[2:] for row in rows(contents)] == [(1, "A04"), (None, "A02")]
    assert contents.batch.rejected == 3
    assert "clocks skip in spring" in contents.detail


def test_energies_are_never_read_as_powers():
    assert "unit 'Wh'" in refusal(read(r63_csv("2026-01-15;9;R;PT30M;0", what="EA;CONS;BRUT;Wh")))


def test_r4x_gives_values_missing_ones_and_its_creation_time():
    contents = read(r4x(3, None, (5, "C"), unit="kWr", quantity="ERI"))
    assert rows(contents) == [
        ("2026-01-14T23:00Z", 10, 3, "A04"),
        ("2026-01-14T23:10Z", 10, None, "A02"),
        ("2026-01-14T23:20Z", 10, 5, "A01"),
    ]
    assert [curve.series.product for curve in contents.batch] == ["inductive_withdrawn"]
    assert contents.batch.stated_at.isoformat() == "2026-01-16T02:00:00+00:00"


def test_a_file_cut_short_gives_no_value_at_all():
    assert "well-formed" in refusal(read(r4x(1, 2, 3)[:-12]))


def test_r63_cut_before_a_rows_likelihood_is_not_taken_for_a_good_value():
    whole = r63_csv("2026-01-15 10:00:00;1;R;PT5M;0", "2026-01-15 10:05:00;2;R;PT5M;1")
    assert "still being uploaded" in refusal(read(whole.removesuffix(b";1;0\n")))
    assert rows(read(whole.rstrip())) == rows(read(whole + b"Total;3")) == rows(read(whole))


def history(*times, **options):
    lines = (f"2026-01-15T{time}:00+01:00;{n}000" for n, time in enumerate(times, 1))
    return history_csv(*lines, **options)


def test_history_at_ten_minutes_asks_for_the_stamp_unless_it_opens_its_period():
    assert starts(read(history("00:00", "00:10"))) == {1: "23:00", 2: "23:10"}
    late = history("00:10", "00:20")
    assert "--stamp" in refusal(read(late))
    assert starts(read(late, stamp="end")) == {1: "23:00", 2: "23:10"}
    assert starts(read(late, stamp="start")) == {1: "23:10", 2: "23:20"}


def test_history_follows_a_change_of_step_but_takes_no_hole_for_one():
    times = ("00:00", "00:10", "00:20", "00:50", "01:00", "01:10", "01:15", "01:20")
    assert [row[1] for row in rows(read(history(*times)))] == [10, 10, 10, 10, 10, 5, 5, 5]


def test_history_takes_a_few_evenly_spaced_rows_among_closer_ones_for_holes():
    times = ("00:00", "00:10", "00:20", "00:30", "01:00", "01:30", "01:40", "01:50")
    assert {row[1] for row in rows(read(history(*times)))} == {10}


@pytest.mark.parametrize("delivered", [False, True])
def test_last_value_of_a_file_that_stops_in_a_row_days_early_is_left_out(delivered):
    cut = history("00:00", "00:10").replace(b"16/01/2026", b"20/01/2026")[:-3]
    contents = read(cut, delivered=delivered)
    assert (len(rows(contents)), contents.batch.rejected) == (1, 1)
    assert "may be cut inside this last value" in contents.detail
    for whole in (cut + b"00\n", history("23:40", "23:50").rstrip()):
        contents = read(whole, delivered=delivered, stamp="start")
        assert (len(rows(contents)), contents.batch.rejected) == (2, 0)


def test_history_with_one_row_needs_its_step_stated():
    assert "Pas en minutes" in refusal(read(history("00:00")))
    assert rows(read(history("00:00", step="30"))) == [("2026-01-14T22:30Z", 30, 1, None)]


def test_history_may_hold_several_curves():
    produced = history("00:00", "00:10").replace(b"Consommation", b"Production")
    contents = read(history("00:00", "00:10") + b"\n" + produced)
    assert {c.series.product: len(c.readings) for c in contents.batch} == {
        "active_withdrawn": 2,
        "active_injected": 2,
    }


@pytest.mark.parametrize("step", ["", "ten", "1" * 5000], ids=["blank", "a word", "endless"])
def test_a_step_that_is_no_number_of_minutes_is_refused(step):
    for body in (r4x(1).replace(b">10<", f">{step}<".encode()), r50("2026-01-15;1;0", step=step)):
        assert "is not a number of minutes" in refusal(read(body))
