"""A copy that is kept through the feed equals `measurements`, whatever happens meanwhile."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from random import Random

import psycopg
import pytest

from collector.model.originals import Original
from collector.store import archive
from collector.store.compaction import compactor
from collector.store.database import DatabaseDown
from collector.store.values import writer
from tests.support.analysis import configure, pack
from tests.support.feed import Copy, measurements
from tests.support.rows import runner
from tests.support.values import at, curve

START = at("2025-02-28T23:50")  # The steps lie in two packs, days and months.
POINTS = "ABC"


def batch(chance):
    made = None
    for point in chance.sample(POINTS, chance.randint(1, 2)):
        step = chance.choice([1, 1, 5])
        made = curve(
            START + timedelta(minutes=5 * chance.randrange(3)),
            [chance.choice([1, 2, 3.5, None, (4, "A05")]) for _ in range(chance.randint(1, 8))],
            point=point,
            product=chance.choice(["active_injected", "active_withdrawn", "voltage"]),
            step=step,
            into=made,
        )
    return made


def write(database, chance):
    """New replies and replays, of which some commit late and some are killed."""
    statements = []
    for _ in range(40):
        with suppress(DatabaseDown), database.transaction() as tx:
            if statements and chance.random() < 0.4:
                statement = chance.choice(statements)
            else:
                statement = archive.keep(tx, Original("speed", b"", START))
            writer.write(tx, statement, batch(chance))
            time.sleep(chance.choice([0, 0, 0.03]))
            if chance.random() < 0.1:
                tx.execute("SELECT pg_terminate_backend(pg_backend_pid())")
            tx.commit()
            statements.append(statement)


@pytest.mark.parametrize("seed", [1, 2])
def test_copy_equals_measurements_at_every_cursor(database, url, sql, seed, monkeypatch):
    monkeypatch.setattr(compactor, "_GRACE", 0.01)
    chance, states = Random(seed), []

    def invert():
        flags = (
            f"points.{p}.inverted = {chance.choice(['true', 'false', 'false'])}" for p in POINTS
        )
        configure(database, "\n".join(flags))
        time.sleep(0.2)

    def consume(copy):
        with psycopg.connect(url) as connection:
            connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
            copy.follow(runner(connection))
            assert copy.rows == measurements(runner(connection))
        states.append((copy.cursor, dict(copy.rows)))

    def repeat(action, *arguments):
        while not all(job.done() for job in writers):
            action(*arguments)

    live = Copy()
    with ThreadPoolExecutor(6) as pool:
        writers = [pool.submit(write, database, Random(seed * 10 + n)) for n in range(3)]
        others = [
            pool.submit(repeat, *job) for job in [(invert,), (pack, database), (consume, live)]
        ]
        for job in (*writers, *others):
            job.result()
    consume(live)
    consume(Copy())

    # Long after, a slower consumer passes through the very same states.
    slow, removals = Copy(), 0
    for cursor, rows in states:
        if chance.random() < 0.5:
            removals += sum(removed for _, removed, *_ in slow.follow(sql, cursor))
            assert slow.rows == rows
    assert removals
