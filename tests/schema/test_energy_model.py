"""energy() against a model that shares nothing with it but the definitions."""

import itertools
from collections import defaultdict
from datetime import datetime, timedelta
from fractions import Fraction
from random import Random
from typing import NamedTuple

import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from collector.model.time import PARIS, Window, to_datetime, to_minute
from collector.store.compaction import packing
from tests.support import analysis
from tests.support.values import at, curve, store

START = at("2025-10-26T00:00")  # Paris lives the next two hours as 02:00 to 03:00, twice.
MINUTES = 120
FIGURES = "energy, known_energy, mean_power, max_power, known_minutes, expected_minutes"


class Value(NamedTuple):
    minutes: frozenset
    power: Fraction


def model(values, start, end):
    """The figures of one step."""
    step = set(range(start, end))
    owners = {}
    for value in sorted((v for v in values if v.minutes <= step), key=lambda v: len(v.minutes)):
        overlapping = {owners[minute] for minute in value.minutes if minute in owners}
        within = [finer for finer in overlapping if finer.minutes <= value.minutes]
        if sum(len(finer.minutes) for finer in within) < len(value.minutes):
            for minute in (minute for finer in overlapping for minute in finer.minutes):
                del owners[minute]
            owners |= dict.fromkeys(value.minutes, value)
    counted = set(owners.values())
    known = sum(len(value.minutes) for value in counted)
    energy = sum(value.power * len(value.minutes) for value in counted) / Fraction(60)
    return (
        float(energy) if known == len(step) else None,
        float(energy),
        float(energy * 60 / known) if known else None,
        float(max(value.power for value in counted)) if known else None,
        known,
        len(step),
    )


@st.composite
def replies(draw):
    resolution = draw(st.sampled_from([1, 1, 2, 5, 5, 10, 15, 30, 60]))
    first = draw(st.integers(0, MINUTES // resolution - 1))
    count = draw(st.integers(1, MINUTES // resolution - first))
    random = draw(st.randoms(use_true_random=True))
    largest = random.choice([10**4, 10**8, 10**12])
    qualities = ["A04"] * random.choice([3, 40]) + ["A01", "A02", "A03", "A05", "Z9", None]
    readings = [
        (random.randint(-largest, largest) / 1000, random.choice(qualities)) for _ in range(count)
    ]
    return resolution, first * resolution, readings, draw(st.booleans())


@pytest.mark.parametrize("days", [("2025-03-29", "2025-04-01"), ("2025-10-25", "2025-10-28")])
@pytest.mark.parametrize("resolutions", [(1,), (10,), (30, 5)])
def test_packed_days_and_hours_agree_with_the_model_when_clocks_change(
    database, sql, days, resolutions
):
    chance, values = Random(0), []
    start, end = (datetime.fromisoformat(day).replace(tzinfo=PARIS) for day in days)
    first, last = to_minute(start), to_minute(end)
    # Each resolution has its share of the days, and overlaps the next by two hours.
    for index, resolution in enumerate(resolutions):
        share = (last - first) // len(resolutions) // 60 * 60
        minutes = range(first + index * share - 60, first + (index + 1) * share + 60, resolution)
        qualities = chance.choices(["A04", "A03", "A02", "A05"], [300, 9, 1, 1], k=len(minutes))
        powers = [chance.randint(-(10**9), 10**9) for _ in minutes]
        readings = [(power / 1000, q) for power, q in zip(powers, qualities, strict=True)]
        store(database, curve(to_datetime(minutes[0]), readings, step=resolution))
        values += [
            Value(frozenset(range(minute, minute + resolution)), Fraction(power, 1000))
            for minute, power, quality in zip(minutes, powers, qualities, strict=True)
            if quality in ("A04", "A03")
        ]
    analysis.pack(database)
    by_hour = defaultdict(list)
    for value in values:
        by_hour[min(value.minutes) // 60 * 60].append(value)
    hours = [model(by_hour[hour], hour, hour + 60) for hour in range(first, last, 60)]
    query = f"SELECT {FIGURES} FROM metering.energy(%s, %s, %s) ORDER BY ts"
    assert sql(query, "1 hour", start, end) == hours

    midnights = [to_minute(start + timedelta(days=n)) for n in range(4)]
    assert sql(query, "1 day", start, end) == [
        model(values, *day) for day in itertools.pairwise(midnights)
    ]


def test_energy_agrees_with_an_independent_model(database, url):
    points = (f"P{number}" for number in itertools.count())

    def expect(connection, point, step):
        """From the rows of `measurements`, which the tests of the writer vouch for."""
        rows = connection.execute(
            "SELECT ts, resolution, value, quality FROM metering.measurements WHERE point = %s",
            (point,),
        )
        values = []
        for ts, resolution, value, quality in rows:
            first = to_minute(ts) - to_minute(START)
            if value is not None and quality not in ("A05", "Z9"):
                minutes = frozenset(range(first, first + resolution.seconds // 60))
                values.append(Value(minutes, Fraction(str(value))))
        return [model(values, start, start + step) for start in range(0, MINUTES, step)]

    def pack(point):
        with database.transaction() as tx:
            hours = Window(to_minute(START), to_minute(START) + MINUTES)
            for (id_,) in tx.execute("SELECT id FROM collector.series WHERE point = %s", (point,)):
                packing.pack(tx, packing.Piece(id_, hours))

    @settings(max_examples=60)
    @given(st.lists(replies(), min_size=1, max_size=5), st.sampled_from([1, 4, 10, 15, 30, 60]))
    def check(connection, replies, step):
        point, history = next(points), []
        for resolution, first, readings, then_pack in replies:
            start = START + timedelta(minutes=first)
            store(database, curve(start, readings, point=point, step=resolution))
            [(now,)] = connection.execute("SELECT now()")
            history.append((now, expect(connection, point, step)))
            if then_pack:
                pack(point)
        for as_of, expected in [*history, (None, history[-1][1])]:
            rows = connection.execute(
                f"SELECT {FIGURES} FROM metering.energy(%s, %s, %s, %s, %s) ORDER BY ts",
                (f"{step} minutes", START, START + timedelta(minutes=MINUTES), [point], as_of),
            )
            assert rows.fetchall() == expected
        quarters = connection.execute(
            f"SELECT ts, {FIGURES} FROM metering.quarter_hours WHERE point = %s", (point,)
        )
        found = {(ts - START).seconds // 900: tuple(figures) for ts, *figures in quarters}
        nothing = (None, 0, None, None, 0, 15)
        assert [found.get(number, nothing) for number in range(8)] == expect(connection, point, 15)

    with psycopg.connect(url, autocommit=True) as connection:
        check(connection)
