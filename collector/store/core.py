"""Run a SQLAlchemy Core statement inside one of our transactions."""

from typing import Any

import psycopg
from psycopg.rows import namedtuple_row
from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg
from sqlalchemy.sql import ClauseElement

from collector.store.database import Transaction

_DIALECT = PGDialect_psycopg(paramstyle="pyformat")  # type: ignore[no-untyped-call]


def run(tx: Transaction, statement: ClauseElement) -> psycopg.Cursor[Any]:
    """Like `tx.execute`. The rows are named tuples, as psycopg reads them."""
    compiled = _DIALECT.statement_compiler(_DIALECT, statement)
    expanded = compiled.construct_expanded_state()
    parameters = dict(expanded.parameters)
    for bind, name in compiled.bind_names.items():
        # A dict is wrapped for a JSONB column, for instance.
        adapt = bind.type.dialect_impl(_DIALECT).bind_processor(_DIALECT)
        if adapt and name in parameters:
            parameters[name] = adapt(parameters[name])
    return tx.cursor(row_factory=namedtuple_row).execute(expanded.statement, parameters)
