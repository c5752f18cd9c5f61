"""A day's estimated_portfolio() beside portfolio(), for an aggregator's 450 points."""

import random
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import psycopg

from benchmarks import history
from benchmarks.results import Result
from collector.config.settings import Settings
from collector.model.batch import Batch
from collector.model.originals import Original
from collector.model.time import DAY, HOUR, PARIS, to_minute
from collector.model.values import Product
from collector.store import archive, labels
from collector.store.database import Database
from collector.store.values import writer

_TARGET = 2.0
_DAY = datetime(2025, 6, 2, tzinfo=PARIS)
_DIRECTIONS = (Product.ACTIVE_WITHDRAWN, Product.ACTIVE_INJECTED)


def run(by_minute: int = 150, by_ten_minutes: int = 300, rounds: int = 7) -> list[Result]:
    with history.scratch_server() as server:
        url = history.clone(server, "metering", "estimates")
        with closing(Database(url)) as database:
            _fill(database, [1] * by_minute + [10] * by_ten_minutes)
        results = _compare(url, "rows", rounds)
        history.pack(url, to_minute(_DAY) + 2 * DAY)
        return results + _compare(url, "packed", rounds)


def _fill(database: Database, resolutions: list[int]) -> None:
    """Each point stops up to three hours early, and lacks one value in 500 before that."""
    chance, start = random.Random(0), to_minute(_DAY)
    members = [{"point": history.code(number)} for number in range(len(resolutions))]
    with database.transaction(None) as tx:
        labels.replace(tx, Settings.model_validate({"portfolios": {"all": {"members": members}}}))
    for member, resolution in zip(members, resolutions, strict=True):
        batch = Batch(datetime.now(UTC))
        steps = range(start - 2 * HOUR, start + DAY - chance.randrange(3 * HOUR), resolution)
        present = [minute for minute in steps if chance.randrange(500)]
        for product in _DIRECTIONS if resolution == 1 else _DIRECTIONS[:1]:
            curve = batch.curve(member["point"], product, resolution)
            for minute in present:
                curve.add(minute, chance.randrange(5 * 10**7) / 1000, "A04")
        with database.transaction(None) as tx:
            writer.write(tx, archive.keep(tx, Original("speed", b"", datetime.now(UTC))), batch)


def _compare(url: str, state: str, rounds: int) -> list[Result]:
    """The best of several rounds, each of which calls both functions."""
    history.settle(url)
    best = {"portfolio": float("inf"), "estimated_portfolio": float("inf")}
    answered = {}
    with psycopg.connect(url, autocommit=True) as connection:
        for _ in range(rounds):
            for function in best:
                began = time.perf_counter()
                rows = connection.execute(
                    f"SELECT net_energy FROM metering.{function}('all', '15 minutes', %s, %s)",
                    (_DAY, _DAY + timedelta(days=1)),
                ).fetchall()
                best[function] = min(best[function], time.perf_counter() - began)
                answered[function] = sum(net is not None for (net,) in rows)
    # A power is held for an hour, so in the last two hours some point is always missing.
    assert answered == {"portfolio": 0, "estimated_portfolio": 22 * 4}, answered
    ratio = best["estimated_portfolio"] / best["portfolio"]
    return [
        Result(f"a day's portfolio(), {state}", 1000 * best["portfolio"], "ms"),
        Result("  estimated_portfolio()", ratio, "times", _TARGET),
    ]
