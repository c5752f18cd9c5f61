"""Store a file's indexes and tariff parameters: each reading once, and the later file wins."""

from datetime import datetime
from typing import Any, NamedTuple, TypeAlias

from psycopg.sql import SQL, Composed, Identifier
from sqlalchemy import Table, delete, select

from collector.model.batch import Batch
from collector.model.indexes import Index
from collector.model.precedence import Statement, Tally
from collector.schema.indexes import indexes, tariff_parameters
from collector.store.database import Transaction

_Key: TypeAlias = tuple[Any, ...]
"""The point, the time, and whatever else tells one reading from another."""
_Content: TypeAlias = tuple[Any, ...]
"""The value, and whatever goes with it."""

_TOUCHED = """
{table} JOIN unnest(%s::text[], %s::timestamptz[]) touched (code, minute)
    ON point = code AND read_at >= minute AND read_at < minute + interval '1 minute'
"""
_CURRENT = f"SELECT {{key}}, {{content}}, source, received_at FROM {_TOUCHED} WHERE NOT superseded"
_COPY = "COPY {table} ({key}, {content}, source, received_at, original_id, stated_at) FROM STDIN"
# A spreadsheet drops the seconds. Its copy of a reading gives way to the reading itself.
_ELECT = f"""
UPDATE {{table}} t SET superseded = loses
FROM (
    SELECT row_id, NOT is_latest OR read_at = minute AND bool_or(is_latest AND read_at > minute)
                                        OVER (PARTITION BY point, minute, {{register}}, value)
                                        AS loses
    FROM (SELECT {{table}}.ctid AS row_id, *,
                 row_number() OVER (PARTITION BY {{key}}
                                    ORDER BY stated_at DESC, original_id DESC) = 1 AS is_latest
          FROM {_TOUCHED}) ranked
) elected
WHERE t.ctid = row_id AND superseded <> loses
"""
# Superseded rows are kept for as long as a replay or an undo may withdraw the winner.
_DROP_SUPERSEDED = """
DELETE FROM {table} WHERE superseded AND ({key}) IN (
    SELECT {key} FROM {table} JOIN (SELECT id FROM collector.originals WHERE received_at < %s) old
        ON id = original_id
    WHERE NOT superseded AND ({key}) IN (SELECT {key} FROM {table} WHERE superseded)
      AND NOT EXISTS (SELECT FROM collector.edits e WHERE e.original_id = old.id))
"""


class _Kind(NamedTuple):
    table: Table
    key: tuple[str, ...]
    content: tuple[str, ...]

    def sql(self, statement: str) -> Composed:
        lists = {"key": self.key, "register": self.key[2:], "content": self.content}
        columns = {name: SQL(", ").join(map(Identifier, names)) for name, names in lists.items()}
        return SQL(statement).format(table=Identifier("collector", self.table.name), **columns)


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
    readings = [_row(index) for index in batch.indexes]
    parameters = [((p.point, p.read_at, p.name), (p.value,)) for p in batch.tariff_parameters]
    return _write(tx, _INDEXES, file, readings) + _write(tx, _PARAMETERS, file, parameters)


def differs(tx: Transaction, index: Index) -> bool:
    """Whether another value is stored for this reading."""
    key, content = _row(index)
    stored = _current(tx, _INDEXES, [[key[0]], [_minute(key[1])]])
    values = {s.content[0] for k, s in stored.items() if k[2:] == key[2:]}
    return bool(values) and content[0] not in values


def _row(index: Index) -> tuple[_Key, _Content]:
    point, *register = map(str, index.register)
    return (point, index.read_at, *register), (index.value, index.unit, index.quality)


def _minute(moment: datetime) -> datetime:
    return moment.replace(second=0, microsecond=0)


def drop(tx: Transaction, before: datetime) -> None:
    """Delete what was read before a time."""
    lock(tx)
    for table in (indexes, tariff_parameters):
        tx.core.execute(delete(table).where(table.c.read_at < before))


def drop_superseded(tx: Transaction, before: datetime) -> None:
    """Delete what lost to a file that was received before a time."""
    lock(tx)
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
    if not (moments := {(row[0], _minute(row[1])) for row in [*said, *earlier]}):
        return Tally()
    touched = [list(column) for column in zip(*moments, strict=True)]
    lock(tx)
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
    def gist(key: _Key, content: _Content) -> object:
        return key[0], _minute(key[1]), key[2:], content[0]

    had, has = ({gist(*row) for row in stored.items()} for stored in (before, after))
    changed = {k for k, c in before.items() if after.get(k, c) != c or gist(k, c) not in has}
    prevailed = {key for key, content in rows if after.get(key) == content}
    new = {key for key in prevailed - before.keys() if gist(key, after[key]) not in had}
    tally = Tally(new=len(new), corrected=len(changed))
    tally.overruled = sum(after.get(k, c) != c or gist(k, c) not in has for k, c in rows)
    tally.unchanged = len(rows) - tally.overruled - tally.new - len(changed & prevailed)
    return tally


def lock(tx: Transaction) -> None:
    """Two files that give the same reading at once would both be current."""
    tx.execute("SELECT pg_advisory_xact_lock(hashtext('collector.indexes'))")
