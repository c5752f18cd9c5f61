"""The estimates against a model that shares nothing with them but docs/estimates.md."""

import itertools
from datetime import timedelta
from fractions import Fraction
from typing import NamedTuple

import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.analysis import configure, pack
from tests.support.values import at, curve, store

START = at("2025-10-25T23:00")  # Its last two hours are both 02:00 in Paris.
MINUTES = 180
SIGNS = {"active_injected": 1, "active_withdrawn": -1}
WAYS = ("injected", "withdrawn")


class Value(NamedTuple):
    minutes: frozenset
    power: Fraction


def time(minute):
    return START + timedelta(minutes=minute)


def powers(values, minutes, hold):
    """The power of each known minute, and of each estimated one."""
    values = sorted(values, key=lambda value: len(value.minutes))
    counted = []
    for value in (value for value in values if value.minutes <= set(minutes)):
        tiled = sum(len(finer.minutes) for finer in counted if finer.minutes <= value.minutes)
        if tiled < len(value.minutes):
            counted = [finer for finer in counted if not finer.minutes & value.minutes] + [value]
    known = {minute: value.power for value in counted for minute in value.minutes}
    finest = {minute: value.power for value in reversed(values) for minute in value.minutes}
    estimated = {}
    for minute in set(minutes) - known.keys():
        earlier = [m for m in range(minute - hold, minute + 1) if m in finest]
        if earlier:
            estimated[minute] = finest[earlier[-1]]
    return list(known.values()), list(estimated.values())


def energy_model(values, minutes, hold):
    known, estimated = powers(values, minutes, hold)
    return (
        float(sum(known + estimated) / 60) if len(known + estimated) == len(minutes) else None,
        float(sum(map(abs, estimated)) / 60),
        len(estimated),
        len(minutes) - len(known) - len(estimated),
    )


def position_model(curves, memberships, minutes, hold):
    terms, doubt, estimated_points, missing_points = [], 0, set(), set()
    for point, coefficient, since, until, direction in memberships:
        part = range(max(minutes.start, since), min(minutes.stop, until))
        had = [product for product in SIGNS if (point, product) in curves]
        # A member that needs no direction of its own, as it has none, is missing too.
        for product in [f"active_{direction}"] if direction else had or SIGNS:
            known, estimated = powers(curves.get((point, product), []), part, hold)
            weight = SIGNS[product] * Fraction(str(coefficient))
            terms += [power * weight for power in known + estimated]
            doubt += sum(abs(power * weight) for power in estimated)
            if estimated:
                estimated_points.add(point)
            if len(known + estimated) < len(part):
                missing_points.add(point)
    return (
        None if missing_points else float(sum(terms) / 60),
        float(doubt / 60),
        sorted(estimated_points),
        sorted(missing_points),
    )


@st.composite
def replies(draw):
    resolution = draw(st.sampled_from([1, 1, 2, 5, 10, 10, 15, 30, 60]))
    first = draw(st.integers(0, MINUTES // resolution - 1))
    random = draw(st.randoms(use_true_random=True))
    qualities = ["A04"] * random.choice([3, 40]) + ["A02", "A03", "A05", None]
    readings = [
        (random.randint(-(10**6), 10**8) / 1000, random.choice(qualities))
        for _ in range(random.randint(1, MINUTES // resolution - first))
    ]
    member, product = draw(st.sampled_from("AAB")), draw(st.sampled_from(list(SIGNS)))
    return member, product, resolution, first * resolution, readings


def test_estimates_agree_with_an_independent_model(database, url):
    numbers = itertools.count()

    def read_curves(connection, points):
        """From the rows of `measurements`, which the tests of the writer vouch for."""
        curves = {}
        for point, product, ts, resolution, value, quality in connection.execute(
            "SELECT point, product, ts, resolution, value, quality FROM metering.measurements "
            "WHERE point = ANY (%s)",
            (points,),
        ):
            first = (ts - START) // timedelta(minutes=1)
            minutes = frozenset(range(first, first + resolution.seconds // 60))
            values = curves.setdefault((point, product), [])
            if value is not None and quality != "A05":
                values.append(Value(minutes, Fraction(str(value))))
        return curves

    @settings(max_examples=30)
    @given(
        replies=st.lists(replies(), min_size=2, max_size=6),
        step=st.sampled_from([1, 4, 15, 15, 30, 60]),
        hold=st.sampled_from([0, 1, 7, 60, 200]),
        first=st.sampled_from([0, 60, 120]),
        change=st.integers(1, MINUTES - 1),
        packed=st.booleans(),
        directions=st.lists(st.sampled_from([None, None, *WAYS]), min_size=3, max_size=3),
        begun=st.sets(st.tuples(st.sampled_from("AB"), st.sampled_from(list(SIGNS)))),
    )
    def check(connection, replies, step, hold, first, change, packed, directions, begun):
        number, history = next(numbers), []
        a, b = points = [f"A{number}", f"B{number}"]
        periods = [(a, 1, -9, change), (a, -0.3, change, 999), (b, 2.5, change // 2, 170)]
        memberships = [(*period, way) for period, way in zip(periods, directions, strict=True)]
        members = ", ".join(
            f'{{point="{point}", coefficient={share}, from={time(since)}, to={time(until)}'
            + (f', direction="{way}"}}' if way else "}")
            for point, share, since, until, way in memberships
        )
        configure(database, f"portfolios.north.members = [{members}]")
        # These began too long ago for their first value to be held. The others begin late or never.
        for member, product in sorted(begun):
            series = {"point": f"{member}{number}", "product": product, "step": replies[0][2]}
            store(database, curve(time(-600), [1], **series))
        for member, product, resolution, start, readings in replies:
            series = {"point": f"{member}{number}", "product": product, "step": resolution}
            store(database, curve(time(start), readings, **series))
            [(now,)] = connection.execute("SELECT now()")
            history.append((now, read_curves(connection, points)))
        if packed:
            pack(database)

        steps = [range(start, start + step) for start in range(first, MINUTES, step)]
        bounds = (f"{step} minutes", time(first), time(MINUTES))
        for as_of, curves in (history[-2], (None, history[-1][1])):
            found = connection.execute(
                "SELECT energy, estimated_energy, estimated_minutes, missing_minutes "
                "FROM metering.estimated_energy(%s, %s, %s, %s, %s, %s) "
                "ORDER BY point, product, ts",
                (*bounds, points, as_of, f"{hold} minutes"),
            )
            assert found.fetchall() == [
                energy_model(curves.get(series, []), minutes, hold)
                for series in sorted(history[-1][1])
                for minutes in steps
            ]
            found = connection.execute(
                "SELECT e.net_energy, estimated_energy, estimated_points, e.missing_points, "
                "strict.net_energy "
                "FROM metering.estimated_portfolio('north', %s, %s, %s, %s, %s) e "
                "JOIN metering.portfolio('north', %s, %s, %s, %s) strict USING (ts) ORDER BY ts",
                (*bounds, as_of, f"{hold} minutes", *bounds, as_of),
            )
            for (*row, strict), minutes in zip(found, steps, strict=True):
                expected = position_model(curves, memberships, minutes, hold)
                assert row[:2] == [x and pytest.approx(x, rel=1e-12) for x in expected[:2]]
                assert tuple(row[2:]) == expected[2:]
                assert strict is None or row == [strict, 0, [], []]

    with psycopg.connect(url, autocommit=True) as connection:
        check(connection)
