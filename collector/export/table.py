"""Rows on their way from the database to a file."""

from collections.abc import Iterator
from enum import StrEnum
from typing import Any, NamedTuple


class ColumnType(StrEnum):
    """The values are PostgreSQL's names."""

    TEXT = "text"
    BOOLEAN = "bool"
    INTEGER = "int4"
    BIGINT = "int8"
    NUMBER = "float8"
    TIME = "timestamptz"


class Table(NamedTuple):
    columns: dict[str, ColumnType]
    chunks: Iterator[list[tuple[Any, ...]]]

    def with_second_time(self, name: str) -> "Table":
        """The same table with `ts` once more, for a format that needs two spellings of it.

        It comes last but for `stage`, unless `ts` is the first: a wide table's end is far away.
        """
        ts = list(self.columns).index("ts")
        place = len(self.columns) - ("stage" in self.columns) if ts else 1
        columns = list(self.columns.items())
        columns.insert(place, (name, ColumnType.TIME))
        chunks = ([(*r[:place], r[ts], *r[place:]) for r in chunk] for chunk in self.chunks)
        return Table(dict(columns), chunks)
