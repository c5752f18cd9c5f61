"""energy() against a model that shares nothing with it but the definitions."""

import itertools
from datetime import timedelta
from fractions import Fraction
from typing import NamedTuple

import psycopg
from hypothesis import given, settings
from hypothesis import strategies as st

from collector.model.time import Window, to_minute
from collector.store.compaction import packing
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
    counted = []
    for value in sorted((v for v in values if v.minutes <= step), key=lambda v: len(v.minutes)):
        within = [finer for finer in counted if finer.minutes <= value.minutes]
        if sum(len(finer.minutes) for finer in within) < len(value.minutes):
            counted = [finer for finer in counted if not finer.minutes & value.minutes] + [value]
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
