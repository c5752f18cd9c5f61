"""Each kind fires on one curve, and stays quiet on one that is nearly the same."""

import pytest

from collector.model.time import Window, to_minute
from collector.model.values import Product, Stage
from collector.store.edits import overriding
from tests.enedis.test_indexes import load
from tests.support.analysis import configure, pack
from tests.support.enedis_files import PRM, r64_csv
from tests.support.values import at, curve, store

MIDNIGHT = "2026-01-14T23:00"
DAY = [100 + n % 2 for n in range(144)]


@pytest.fixture(params=["rows", "packed"])
def found(request, database, sql):
    def read():
        if request.param == "packed":
            pack(database)
        return sql(
            "SELECT kind, from_ts, to_ts FROM metering.anomalies('2026-01-14Z', '2026-01-17Z')"
        )

    return read


def put(database, values, **options):
    store(database, curve(MIDNIGHT, values, point=PRM, step=10, **options))


def test_over_max_power(database, found):
    configure(database, f"points.{PRM}.max_power = 900")
    put(database, [900, 899, 900])
    assert found() == []
    put(database, [900, 9000, 901])
    assert found() == [("over_max_power", at("2026-01-14T23:10"), at("2026-01-14T23:30"))]


def test_frozen(database, found):
    put(database, [5] * 35 + [0] * 72)
    assert found() == []
    put(database, [5] * 36)
    assert found() == [("frozen", at(MIDNIGHT), at("2026-01-15T05:00"))]


def test_index_mismatch(database, found):
    put(database, DAY)
    load(database, r64_csv("2026-01-15;D;HPH;0;0", "2026-01-16;D;HPH;2412000;0"), "a")
    assert found() == []
    put(database, [2 * value for value in DAY])
    assert [kind for kind, *_ in found()] == ["index_mismatch"]


def test_stage_mismatch(database, found):
    put(database, DAY)
    put(database, [value + 0.9 for value in DAY], stage=Stage.VALIDATED)
    assert found() == []
    put(database, [value + 1.2 for value in DAY], stage=Stage.VALIDATED)
    assert found() == [("stage_mismatch", at(MIDNIGHT), at("2026-01-15T23:00"))]


def test_stale_override(database, found):
    put(database, [1, 2])
    put(database, [3], stage=Stage.VALIDATED)
    with database.transaction() as tx:
        start = to_minute(at(MIDNIGHT))
        overriding.override(tx, PRM, Product.ACTIVE_WITHDRAWN, Window(start, start + 20), 7, "x")
    put(database, [3, 7], stage=Stage.VALIDATED)
    assert found() == []
    put(database, [3, 8], stage=Stage.VALIDATED)
    assert found() == [("stale_override", at("2026-01-14T23:10"), at("2026-01-14T23:20"))]
