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
from collector.store import migrating, multirange
from collector.store.compaction import compactor
from collector.store.database import Database
from collector.store.private.server import PrivatePostgres
from collector.store.values import partitions, series

PRODUCTS = list(Product)[:4]
RUN = 5
"""The minutes that one live reply brings."""

RANDOM = "round(random() * 5e7) / 1000, CASE WHEN random() < 0.01 THEN 'A03' ELSE 'A04' END"
"""Values of up to 50 MW whose every digit is random, and of which 1% are estimates."""
CONSUMERS = "CASE WHEN product LIKE '%%injected' THEN 0 ELSE round(random() * 5e4) END, 'A04'"
"""Random whole kW of up to 50 MW, and no injection."""

# Rows lie in the order in which live collection writes them: reply by reply, then by series.
_FILL = """
WITH replies AS (
    INSERT INTO collector.receipts
        (original_id, stated_at, received_at, source, start, stop, series_ids)
    SELECT 0, ts, ts + interval '20 minutes', 'speed',
           collector.to_minute(ts), collector.to_minute(ts + %(run)s), %(id_ranges)s
    FROM generate_series(%(start)s, %(end)s - %(run)s, %(run)s) ts
    RETURNING id, stated_at
)
INSERT INTO collector.value_rows (series_id, ts, value, quality, receipt_id)
SELECT s.id, ts, {curves}, r.id
FROM replies r, LATERAL (
    SELECT id, product, generate_series(r.stated_at, r.stated_at + %(run)s - interval '1m', '1m')
    FROM collector.series WHERE id = ANY (%(ids)s)
) s (id, product, ts)
"""
_HOLD = """
UPDATE collector.watermarks
SET recent_held = recent_held + m, recent_valued = recent_valued + m,
    recent_settled = recent_settled + m
FROM int4multirange(int4range(%s, %s)) m
"""
_SHIFTS = "generate_series(1440, %(days)s * 1440, 1440) shift"
_REPEAT = (
    f"""
    INSERT INTO collector.packs
    SELECT base, scale, legend, series_id, start - shift, resolution, width, counted, valued, held,
           marks, bits
    FROM collector.packs, {_SHIFTS} WHERE start < %(end)s
    """,
    f"""
    INSERT INTO collector.legends
    SELECT digest, last_received, start - shift, run_starts, receipts, qualities
    FROM collector.legends, {_SHIFTS} WHERE start < %(end)s
    """,
    f"""
    INSERT INTO collector.calendar SELECT ts - make_interval(mins => shift)
    FROM collector.calendar, {_SHIFTS} WHERE ts < collector.to_ts(%(end)s) ORDER BY 1
    """,
    """
    INSERT INTO collector.receipts (original_id, stated_at, source, start, stop, series_ids)
    SELECT 0, now(), 'speed', 0, 0, '{}' FROM generate_series(1, %(days)s * 288)
    """,
)


@contextmanager
def scratch_server() -> Iterator[PrivatePostgres]:
    """A PostgreSQL whose database `metering` is migrated and empty."""
    with (
        tempfile.TemporaryDirectory(prefix="collector-bench-") as folder,
        PrivatePostgres(Path(folder)) as server,
    ):
        upgrade(server.url())
        yield server


def upgrade(url: str) -> None:
    with closing(Database(url)) as database:
        migrating.migrate(database, lambda *_: None)


def clone(server: PrivatePostgres, template: str, name: str) -> str:
    statement = sql.SQL("CREATE DATABASE {} TEMPLATE {} STRATEGY file_copy")
    with psycopg.connect(server.url("postgres"), autocommit=True) as connection:
        connection.execute(statement.format(sql.Identifier(name), sql.Identifier(template)))
    return server.url(name)


def code(number: int) -> str:
    return f"17Z{number:013}"


def collect(url: str, points: int, window: Window, curves: str = RANDOM, run: int = RUN) -> None:
    """Store one-minute curves as live collection would leave them, with a reply every `run`."""
    with closing(Database(url)) as database, database.transaction(None) as tx:
        for day in range(*window, DAY):
            partitions.ensure(tx, Spans.of(day, min(day + DAY, window.end)))
        wanted = [Series(code(n), product, 1) for n in range(points) for product in PRODUCTS]
        ids = sorted(series.identify(tx, wanted).values())
        start, end = map(to_datetime, window)
        arguments = {"start": start, "end": end, "run": timedelta(minutes=run), "ids": ids}
        id_ranges = multirange.to_sql(Spans.of_steps(ids, 1))
        tx.execute(_FILL.format(curves=curves), arguments | {"id_ranges": id_ranges})
        tx.execute(_HOLD, window)


def pack(url: str, before: int) -> None:
    with closing(Database(url, now=lambda: to_datetime(before))) as database:
        compactor.compact(database, StorageSettings(compact_after=timedelta(0)))


def add_packed(url: str, points: int, window: Window) -> None:
    """Add whole UTC days before all the rest, by packing the last one and repeating that."""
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
