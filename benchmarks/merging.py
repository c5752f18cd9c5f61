"""The same values through dlt's merge, into a table as large as ours on the same server."""

import os
import tempfile
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, Self

import psycopg
from psycopg import sql

_COLUMNS = ("series_id", "ts", "value", "quality", "receipt_id")
_FILL = sql.SQL("""
INSERT INTO {table} (series_id, ts, value, quality, receipt_id {own})
SELECT series_id, ts, value, quality, receipt_id {filler} FROM collector.value_rows;
CREATE INDEX ON {table} (series_id, ts)
""")


class Merge:
    def __init__(self, url: str, *, arrow: bool) -> None:
        os.environ["RUNTIME__DLTHUB_TELEMETRY"] = "false"
        os.environ["RUNTIME__LOG_LEVEL"] = "ERROR"
        import dlt

        self._arrow, name = arrow, "dlt_arrow" if arrow else "dlt_default"
        # dlt insists on a password and a host. The socket in the URL's query overrides that host.
        padded = url.replace("@/", ":unused@localhost/")
        self._folder = tempfile.TemporaryDirectory()
        self._pipeline = dlt.pipeline(
            name,
            self._folder.name,
            destination=dlt.destinations.postgres(padded),
            dataset_name=name,
        )
        # dlt makes its own table. It is then filled, and given the index that dlt would not add.
        self.load([(0, datetime(2020, 1, 1, tzinfo=UTC), 0.5, "A04", 0)])
        own, filler = (
            ("", "") if arrow else (", _dlt_load_id, _dlt_id", ", '0', series_id || ' ' || ts")
        )
        with psycopg.connect(url) as connection:
            table = sql.Identifier(name, "measurements")
            connection.execute(_FILL.format(table=table, own=sql.SQL(own), filler=sql.SQL(filler)))

    def load(self, rows: Iterable[tuple[Any, ...]]) -> None:
        import pyarrow

        if self._arrow:
            data = pyarrow.table(
                dict(zip(_COLUMNS, map(list, zip(*rows, strict=True)), strict=True))
            )
        else:
            data = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
        self._pipeline.run(
            data, table_name="measurements", write_disposition="merge", primary_key=_COLUMNS[:2]
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._folder.cleanup()
