"""Which end of its step a time marks, and how long the step is."""

from random import Random

import pytest

from tests.support.enedis_files import (
    history_csv,
    portal_csv,
    r4x,
    r50,
    r63_csv,
    r63_json,
    read,
    refusal,
    rows,
    zipped,
)

AT_TEN = "2026-01-15 11:00:00;1000;{};PT{}M;0".format
HALF_HOURS = ("15T08:00", "15T08:30", "15T09:00", "15T09:30", "15T10:00")


def history(*clocks, **options):
    """Each clock is a day of January and a time in UTC, such as "15T10:30"."""
    return history_csv(*(f"2026-01-{clock}:00Z;1000" for clock in clocks), **options)


def steps(contents):
    assert contents.batch.rejected == 0
    return [(start[8:16], step) for start, step, _, _ in rows(contents)]


@pytest.mark.parametrize(
    ("body", "name", "stamp", "first"),
    [
        (r63_json(AT_TEN("", 10), flow="R63A"), "a", "start", "10:00"),
        (r63_json(AT_TEN("", 10), flow="R63B"), "a", "end", "09:50"),
        (r63_csv(AT_TEN("", 10)), "Enedis_R63B_Q_CdC.csv", "end", "09:50"),
        (r63_json(AT_TEN("", 10), stage="BEST"), "a", "start", "10:00"),
        (r63_csv(AT_TEN("E", 10)), "a", "start", "10:00"),
        (r63_csv(AT_TEN("B", 10)), "a", "end", "09:50"),
        (r63_csv(AT_TEN("", 5)), "a", "start", "10:00"),
        (r63_csv(AT_TEN("null", 15)), "a", "end", "09:45"),
        (r4x(1), "a", "start", "23:00"),
        (r50("2026-01-15T10:00:00Z;1;0"), "a", "end", "09:30"),
        (history("15T10:00", "15T10:05"), "a", "start", "10:00"),
        (history("14T23:00", "14T23:30"), "a", "end", "22:30"),
        (history("15T10:00", "15T11:00"), "a", "end", "09:00"),
        (history("14T23:00", "14T23:10"), "a", "start", "23:00"),
    ],
)
def test_what_a_file_shows_decides_and_a_contrary_stamp_is_said_aloud(body, name, stamp, first):
    for told in (None, "start", "end"):
        contents = read(body, name, stamp=told)
        assert rows(contents)[0][0][11:16] == first
        if told in (None, stamp):
            assert contents.detail is None
        else:
            assert f"read as the {stamp}" in contents.detail
            assert f"`stamp` says the {told}" in contents.detail


def test_signs_that_contradict_each_other_are_said_aloud():
    contents = read(r63_json(AT_TEN("B", 5), flow="R63B"))
    assert steps(contents) == [("15T09:55", 5)]
    assert "although a step of 5 minutes says the start" in contents.detail


def test_only_a_ten_minute_curve_with_no_sign_follows_the_stamp():
    assert steps(read(r63_csv(AT_TEN("", 10)), stamp="end")) == [("15T09:50", 10)]
    assert steps(read(r63_csv(AT_TEN("", 10)), stamp="start")) == [("15T10:00", 10)]
    assert "--stamp" in refusal(read(r63_csv(AT_TEN("", 10))))


def test_ten_minute_rows_go_with_the_other_steps_of_their_curve():
    linky = history(*HALF_HOURS, "15T10:10", "15T10:20")
    assert steps(read(linky))[4:] == [("15T09:30", 30), ("15T10:00", 10), ("15T10:10", 10)]
    large = history("15T09:00", "15T09:10", "15T09:20", "15T09:25", "15T09:30")
    assert steps(read(large))[:3] == [("15T09:00", 10), ("15T09:10", 10), ("15T09:20", 5)]


def test_a_few_holes_at_its_end_do_not_make_a_linky_of_a_ten_minute_curve():
    clocks = [f"15T{hour:02}:{tens}0" for hour in range(4) for tens in range(6)]
    body = history("14T23:00", *clocks, "15T04:00", "15T04:30", "15T05:00")
    assert steps(read(body))[:2] == [("14T23:00", 10), ("15T00:00", 10)]


def test_a_meter_changed_for_the_other_kind_is_read_each_in_its_way():
    body = history(*HALF_HOURS, "15T14:00", "15T14:05", "15T14:10")
    assert steps(read(body))[4:6] == [("15T09:30", 30), ("15T14:00", 5)]


@pytest.mark.parametrize(("old", "new"), [(60, 30), (30, 60), (30, 15), (10, 5), (5, 10)])
def test_a_step_may_change_inside_a_hole(old, new):
    truth = [(60 + n * old, old) for n in range(4)] + [(600 + n * new, new) for n in range(4)]

    def clock(minute):
        return f"15T{minute // 60:02}:{minute % 60:02}"

    body = history(*(clock(start + step * (step > 10)) for start, step in truth))
    assert steps(read(body)) == [(clock(start), step) for start, step in truth]


def test_a_row_alone_in_a_hole_takes_the_step_that_fits_its_time():
    hours, halves = ("15T01:00", "15T02:00", "15T03:00"), ("15T12:00", "15T12:30", "15T13:00")
    assert ("15T07:00", 30) in steps(read(history(*hours, "15T07:30", *halves)))


OCTOBER = ["01:00", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00", "03:30"]
DAY = [f"2025-10-26 {time}:00;{n}000;B;PT30M;0" for n, time in enumerate(OCTOBER, 1)]
BEFORE, AFTER = ([f"2025-10-{d} 0{h}:00:00;0;B;PT30M;0" for h in range(4)] for d in (25, 27))


@pytest.mark.parametrize(
    "lines",
    [
        AFTER + DAY + BEFORE,
        DAY + AFTER + BEFORE,
        BEFORE[::-1] + DAY[::-1] + AFTER[::-1],
        DAY[4:] + AFTER + BEFORE + DAY[:4],
        BEFORE + DAY + DAY + AFTER,
    ],
    ids=["days backwards", "rotated", "rows backwards", "cut between the passes", "a day twice"],
)
def test_rows_out_of_order_keep_octobers_two_passes(lines):
    contents = read(r63_csv(*lines))
    assert contents.batch.rejected == 0
    assert rows(contents) == rows(read(r63_csv(*BEFORE, *DAY, *AFTER)))


def test_octobers_hour_scattered_among_shuffled_rows_is_rejected_rather_than_guessed():
    quiet = [f"2025-10-25 {hour:02}:00:00;0;B;PT30M;0" for hour in range(24)] * 3
    right = set(rows(read(r63_csv(*quiet[:24], *DAY))))
    for seed in range(40):
        contents = read(r63_csv(*Random(seed).sample(quiet + DAY, len(quiet + DAY))))
        assert set(rows(contents)) <= right
        assert contents.batch.rejected == 4


def test_the_portals_export_states_each_step_across_both_clock_changes():
    edges = [f"26/10/2025 {time}:00" for time in OCTOBER]
    lines = [f"{edges[n]};{edges[n + 1]};{n},5" for n in range(7)]
    found = rows(read(portal_csv(*lines), stamp="end"))
    assert [row[1:3] for row in found] == [(30, n + 0.5) for n in range(7)]
    assert (found[0][0], found[-1][0]) == ("2025-10-25T23:00Z", "2025-10-26T02:00Z")
    march = read(
        portal_csv("29/03/2026 01:30:00;29/03/2026 03:00:00;NA", kind="Production horaire")
    )
    assert rows(march) == [("2026-03-29T00:30Z", 30, None, "A02")]
    assert [curve.series.product for curve in march.batch] == ["active_injected"]
    assert "above its table" in refusal(read(portal_csv(lines[0], kind="")))


def test_r50_is_in_watts_and_doubts_a_value_by_its_likelihood():
    body = r50(
        "2026-01-15T10:00:00Z;1500;0",
        "2026-01-15T10:10:00Z;2;1",
        "2026-01-15T10:20:00Z;;0",
        step=10,
    )
    assert [row[1:] for row in rows(read(body))] == [
        (10, 1.5, "A04"),
        (10, 0.002, "A05"),
        (10, None, "A02"),
    ]
    assert "Pas_Publication" in refusal(read(r50("2026-01-15T10:00:00Z;1;0", step="")))


@pytest.mark.parametrize(
    ("raw", "reworked"),
    [
        (r63_json(AT_TEN("R", 5)), r63_json(AT_TEN("R", 5), stage="BEST")),
        (r63_csv(AT_TEN("R", 5)), r63_csv(AT_TEN("R", 5), what="PA;CONS;BEST;W")),
        (
            r4x(1),
            r4x(1).replace(
                b"</Entete>",
                b"<Nature_De_Courbe_Demandee>Corrigee</Nature_De_Courbe_Demandee></Entete>",
            ),
        ),
        (
            history("15T10:00", step=5),
            history("15T10:00", step=5).replace(b"Brut", "validé".encode()),
        ),
    ],
)
def test_each_format_says_whether_its_curve_is_reworked(raw, reworked):
    stages = [curve.series.stage for body in (raw, reworked) for curve in read(body).batch]
    assert stages == ["raw", "validated"]


def test_each_stage_within_one_file_keeps_its_own_values():
    raw = [f"2026-01-15 10:{minute}:00;0;R;PT5M;0" for minute in (10, 15, 20)]
    best = ["2026-01-15 10:10:00;7000;E;PT5M;0", "2026-01-15 10:15:00;;E;PT5M;0"]
    raw, best = r63_csv(*raw), r63_csv(*best, what="PA;CONS;BEST;W")
    for body in (zipped({"a.csv": best, "b.csv": raw}), best + raw, raw + best):
        found = {c.series.stage: [*c.readings.values()] for c in read(body).batch}
        assert found == {"raw": [(0, "A04")] * 3, "validated": [(7, "A03"), (None, "A02")]}
