"""Store a file's indexes and tariff parameters: each reading once, and the later file wins."""

from datetime import datetime
from typing import Any, NamedTuple, TypeAlias

from psycopg.sql import SQL, Composed, Identifier
from sqlalchemy import Table, delete, select

from collector.model.batch import Batch
from collector.model.precedence import Statement, Tally
from collector.schema.indexes import indexes, tariff_parameters
from collector.store.database import Transaction

_Key: TypeAlias = tuple[Any, ...]
"""The point, the time, and whatever else tells one reading from another."""
_Content: TypeAlias = tuple[Any, ...]
"""The value, and whatever goes with it."""

_TOUCHED = "(point, read_at) IN (SELECT * FROM unnest(%s::text[], %s::timestamptz[]))"
_CURRENT = f"""
SELECT {{key}}, {{content}}, source, received_at FROM {{table}} WHERE {_TOUCHED} AND NOT superseded
"""
_COPY = "COPY {table} ({key}, {content}, source, received_at, original_id, stated_at) FROM STDIN"
_ELECT = f"""
UPDATE {{table}} t SET superseded = NOT superseded
FROM (SELECT ctid, row_number() OVER (PARTITION BY {{key}}
                                      ORDER BY stated_at DESC, original_id DESC) AS place
      FROM {{table}} WHERE {_TOUCHED}) ranked
WHERE t.ctid = ranked.ctid AND superseded <> (place > 1)
"""
# Superseded rows are kept in case a replay withdraws the winner, until that leaves the archive.
_DROP_SUPERSEDED = """
DELETE FROM {table} WHERE superseded AND ({key}) IN (
    SELECT {key} FROM {table} JOIN (SELECT id FROM collector.originals WHERE received_at < %s) old
        ON id = original_id
    WHERE NOT superseded AND ({key}) IN (SELECT {key} FROM {table} WHERE superseded))
"""


class _Kind(NamedTuple):
    table: Table
    key: tuple[str, ...]
    content: tuple[str, ...]

    def sql(self, statement: str) -> Composed:
        key, content = (SQL(", ").join(map(Identifier, c)) for c in (self.key, self.content))
        table = Identifier("collector", self.table.name)
        return SQL(statement).format(table=table, key=key, content=content)


class _Current(NamedTuple):
    content: _Content
    source: str
    received_at: datetime


_INDEXES = _Kind(
    indexes,
    ("point", "read_at", "quantity", "direction", "calendar", "time_class"),
    ("value", "unit", "quality"),
)
_PARAMETERS = _Kind(tariff_parameters, ("point", "read_at", "name"), ("value",))


def write(tx: Transaction, file: Statement, batch: Batch) -> Tally:
    """Reading a file again replaces all that it said before."""
    readings = [
        ((i.register.point, i.read_at, *map(str, i.register[1:])), (i.value, i.unit, i.quality))
        for i in batch.indexes
    ]
    parameters = [((p.point, p.read_at, p.name), (p.value,)) for p in batch.tariff_parameters]
    return _write(tx, _INDEXES, file, readings) + _write(tx, _PARAMETERS, file, parameters)


def drop(tx: Transaction, before: datetime) -> None:
    """Delete what was read before a time."""
    _lock(tx)
    for table in (indexes, tariff_parameters):
        tx.core.execute(delete(table).where(table.c.read_at < before))


def drop_superseded(tx: Transaction, before: datetime) -> None:
    """Delete what lost to a file that was received before a time."""
    _lock(tx)
    for kind in (_INDEXES, _PARAMETERS):
        tx.execute(kind.sql(_DROP_SUPERSEDED), (before,))


def _write(
    tx: Transaction, kind: _Kind, file: Statement, rows: list[tuple[_Key, _Content]]
) -> Tally:
    table, said = kind.table, dict(rows)
    its_own = table.c.original_id == file.original
    earlier = tx.core.execute(
        select(table.c.point, table.c.read_at).where(its_own).distinct()
    ).fetchall()
    if not (moments := {key[:2] for key in said} | set(map(tuple, earlier))):
        return Tally()
    touched = [list(column) for column in zip(*moments, strict=True)]
    _lock(tx)
    before = _current(tx, kind, touched)
    tx.core.execute(delete(table).where(its_own))
    [(now,)] = tx.execute("SELECT collector.now()")
    with tx.cursor().copy(kind.sql(_COPY)) as copy:
        for key, content in said.items():
            known = before.get(key)
            brought = known[1:] if known and known.content == content else (file.source, now)
            copy.write_row((*key, *content, *brought, file.original, file.stated_at))
    tx.execute(kind.sql(_ELECT), touched)
    after = _current(tx, kind, touched)
    return _count(rows, *({key: s.content for key, s in d.items()} for d in (before, after)))


def _current(tx: Transaction, kind: _Kind, touched: list[list[Any]]) -> dict[_Key, _Current]:
    width = len(kind.key)
    rows = tx.execute(kind.sql(_CURRENT), touched)
    return {row[:width]: _Current(row[width:-2], *row[-2:]) for row in rows}


def _count(
    rows: list[tuple[_Key, _Content]], before: dict[_Key, _Content], after: dict[_Key, _Content]
) -> Tally:
    changed = {key for key, content in before.items() if after.get(key) != content}
    tally = Tally(new=len(after.keys() - before.keys()), corrected=len(changed))
    tally.overruled = sum(after[key] != content for key, content in rows)
    prevailed = {key for key, content in rows if after[key] == content}
    tally.unchanged = len(rows) - tally.overruled - tally.new - len(changed & prevailed)
    return tally


def _lock(tx: Transaction) -> None:
    """Two files that give the same reading at once would both be current."""
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.indexes'))")
