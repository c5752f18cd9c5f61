"""Write a table as CSV, as CSV for a French Excel, as a workbook or as Parquet."""

import codecs
import csv
import io
import re
from collections.abc import Callable
from datetime import datetime
from enum import StrEnum
from functools import lru_cache, partial
from typing import IO, Any

from collector.export.table import ColumnType, Table
from collector.model.time import PARIS

XLSX_ROWS = 1_048_576 - 1
"""What a sheet of Excel holds under its headings."""


class Format(StrEnum):
    CSV = "csv"
    EXCEL_FR = "excel-fr"
    XLSX = "xlsx"
    PARQUET = "parquet"


def write(table: Table, form: Format, file: IO[bytes]) -> None:
    if form is Format.PARQUET:
        _write_parquet(table, file)
    elif form is Format.XLSX:
        from collector.export import workbook

        workbook.write(table, file)
    else:
        _write_csv(table, file, french=form is Format.EXCEL_FR)


def _write_csv(table: Table, file: IO[bytes], *, french: bool) -> None:
    separator, other = ";," if french else ",;"
    inert = lru_cache(1024)(partial(_inert, other_separator=other))
    spellings: dict[ColumnType, Callable[[Any], str]] = {
        ColumnType.TEXT: inert,
        ColumnType.BOOLEAN: lambda flag: "true" if flag else "false",
        ColumnType.INTEGER: str,
        ColumnType.BIGINT: str,
        ColumnType.NUMBER: partial(_decimal, mark="," if french else "."),
        ColumnType.TIME: _iso,
    }
    if french:
        # Excel reads no offset, and without one October's repeated hour is ambiguous: give both.
        table = table.with_second_time("paris_time")
        file.write(codecs.BOM_UTF8)
    cells = [
        (index, _wall_clock if name == "paris_time" else spellings[kind])
        for index, (name, kind) in enumerate(table.columns.items())
    ]

    def emit(rows: list[list[Any]]) -> None:
        text = io.StringIO()
        csv.writer(text, delimiter=separator, lineterminator="\r\n" if french else "\n").writerows(
            rows
        )
        file.write(text.getvalue().encode())

    emit([[inert(name) for name in table.columns]])
    for chunk in table.chunks:
        emit([["" if row[i] is None else spell(row[i]) for i, spell in cells] for row in chunk])


def _inert(text: str, other_separator: str) -> str:
    """Text with an apostrophe wherever a spreadsheet could see a formula start.

    One that is set for another country starts a new cell at the other separator.
    """
    return re.sub(rf"""(^|{other_separator})(?=[\s"]*[-=+@－＝＋＠])""", r"\1'", text)


def _decimal(number: float, mark: str) -> str:
    return f"{number:z.6f}".rstrip("0").rstrip(".").replace(".", mark)


# Every series has the same steps.
@lru_cache(65536)
def _iso(moment: datetime) -> str:
    return moment.astimezone(PARIS).isoformat()


def _wall_clock(moment: datetime) -> str:
    return _iso(moment)[:19].replace("T", " ")


def _write_parquet(table: Table, file: IO[bytes]) -> None:
    import pyarrow
    from pyarrow import parquet

    types = {
        ColumnType.TEXT: pyarrow.string(),
        ColumnType.BOOLEAN: pyarrow.bool_(),
        ColumnType.INTEGER: pyarrow.int32(),
        ColumnType.BIGINT: pyarrow.int64(),
        ColumnType.NUMBER: pyarrow.float64(),
        ColumnType.TIME: pyarrow.timestamp("us", PARIS.key),
    }
    schema = pyarrow.schema([(name, types[kind]) for name, kind in table.columns.items()])
    with parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for chunk in table.chunks:
            writer.write_batch(pyarrow.record_batch([*zip(*chunk, strict=True)], schema=schema))
