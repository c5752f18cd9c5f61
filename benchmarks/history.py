"""Scratch databases, and long histories made quickly: the real writer would take hours."""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from pathlib import Path

import psycopg
from psycopg import sql

from collector.config.settings import StorageSettings
from collector.model.spans import Spans
from collector.model.time import DAY, Window, to_datetime
from collector.model.values import Product, Series
from collector.store import migrating
from collector.store.compaction import compactor
from collector.store.database import Database
from collector.store.private.server import PrivatePostgres
from collector.store.values import partitions, series

PRODUCTS = list(Product)[:4]
RUN = 5
"""The minutes that one live reply brings."""

# Rows lie in the order in which live collection writes them: reply by reply, then by series.
_COLLECT = """
WITH replies AS (
    INSERT INTO collector.receipts (original_id, stated_at, received_at, source)
    SELECT 0, ts, ts + interval '20 minutes', 'speed'
    FROM generate_series(%(start)s, %(end)s - %(run)s, %(run)s) ts
    RETURNING id, stated_at
)
INSERT INTO collector.value_rows (series_id, ts, value, quality, receipt_id)
SELECT series_id, ts, round(random() * 5e7) / 1000, 'A04', r.id
FROM replies r, LATERAL (
    SELECT unnest(%(ids)s::integer[]) AS series_id, r.stated_at
) s, LATERAL (
    SELECT generate_series(s.stated_at, s.stated_at + %(run)s - interval '1m', '1m') AS ts
) steps
"""
_HOLD = """
UPDATE collector.watermarks SET held = held + m, valued = valued + m, settled = settled + m
FROM int4multirange(int4range(%s, %s)) m
"""
_REPEAT = (
    """
    INSERT INTO collector.value_packs
    SELECT series_id, hour - shift, held, receipt_runs, quality_runs, thousandths, large, receipts,
           qualities
    FROM collector.value_packs, generate_series(1440, %(days)s * 1440, 1440) shift
    WHERE hour < %(end)s
    """,
    """
    INSERT INTO collector.packed_steps
    SELECT collector.to_ts(hour + slot - shift), hour - shift, slot
    FROM collector.packed_steps, generate_series(1440, %(days)s * 1440, 1440) shift
    WHERE hour < %(end)s ORDER BY 1
    """,
    """
    INSERT INTO collector.receipts (original_id, stated_at, source)
    SELECT 0, now(), 'speed' FROM generate_series(1, %(days)s * 288)
    """,
)


@contextmanager
def scratch_server() -> Iterator[PrivatePostgres]:
    """A PostgreSQL whose database `metering` is migrated and empty."""
    with (
        tempfile.TemporaryDirectory(prefix="collector-bench-") as folder,
        PrivatePostgres(Path(folder)) as server,
    ):
        with closing(Database(server.url())) as database:
            migrating.migrate(database)
        yield server


def clone(server: PrivatePostgres, template: str, name: str) -> str:
    statement = sql.SQL("CREATE DATABASE {} TEMPLATE {} STRATEGY file_copy")
    with psycopg.connect(server.url("postgres"), autocommit=True) as connection:
        connection.execute(statement.format(sql.Identifier(name), sql.Identifier(template)))
    return server.url(name)


def code(number: int) -> str:
    return f"17Z{number:013}"


def collect(url: str, points: int, window: Window) -> None:
    """Store noisy one-minute curves as live collection would leave them."""
    with closing(Database(url)) as database, database.transaction(None) as tx:
        wanted = [Series(code(n), product, 1) for n in range(points) for product in PRODUCTS]
        ids = sorted(series.identify(tx, wanted).values())
        partitions.ensure(tx, Spans.of(*window))
        start, end = map(to_datetime, window)
        tx.execute(
            _COLLECT, {"ids": ids, "start": start, "end": end, "run": timedelta(minutes=RUN)}
        )
        tx.execute(_HOLD, window)


def pack(url: str, before: int) -> None:
    with closing(Database(url, now=lambda: to_datetime(before))) as database:
        compactor.compact(database, StorageSettings(compact_after=timedelta(0)))


def add_packed(url: str, points: int, window: Window) -> None:
    """Add history before all the rest, by packing its last day and repeating that."""
    collect(url, points, Window(window.end - DAY, window.end))
    pack(url, window.end)
    with psycopg.connect(url) as tx:
        for statement in _REPEAT:
            tx.execute(statement, {"days": window.minutes // DAY - 1, "end": window.end})
        tx.execute(_HOLD, window)


def settle(url: str) -> None:
    """Do now what autovacuum would soon have done."""
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("VACUUM (ANALYZE)")
