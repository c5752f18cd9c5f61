"""Today's database: the tables in one module a subject, and the views and functions in `sql/`.

Migrations build the tables, and a test holds them equal to these. `collector migrate` installs the
files of `sql/` in the order of their names, whenever one has changed.
"""

from typing import Any

from sqlalchemy import Column, DateTime, MetaData, text
from sqlalchemy.schema import SchemaItem
from sqlalchemy.types import TypeEngine, UserDefinedType

metadata = MetaData(schema="collector")

Timestamp = DateTime(timezone=True)
NOW = "collector.now()"


class TransactionId(UserDefinedType[str]):
    cache_ok = True

    def get_col_spec(self, **_: object) -> str:
        return "xid8"


def required(
    name: str,
    kind: TypeEngine[Any] | type[TypeEngine[Any]],
    *constraints: SchemaItem,
    default: str | None = None,
) -> Column[Any]:
    """A column that is NOT NULL. Its `default` is SQL."""
    server_default = text(default) if default else None
    return Column(name, kind, *constraints, nullable=False, server_default=server_default)


def key(
    name: str, kind: TypeEngine[Any] | type[TypeEngine[Any]], *constraints: SchemaItem
) -> Column[Any]:
    """A column of the primary key."""
    return Column(
        name, kind, *constraints, primary_key=True, autoincrement="auto" if constraints else False
    )
