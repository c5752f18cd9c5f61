"""What each file says of a meter's indexes and tariff parameters.

Of the rows that files give for one reading, all but the latest file's are `superseded`. Those are
kept for `archive_for`, so that one can stand again if a replay withdraws the latest.
"""

from typing import Any

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Table, Text, text

from collector.schema import Timestamp, key, metadata, required


def _readings(name: str, *columns: Column[Any]) -> Table:
    return Table(
        name,
        metadata,
        key("point", Text),
        key("read_at", Timestamp),
        *columns,
        key("original_id", BigInteger),
        required("stated_at", Timestamp),
        required("source", Text),
        required("received_at", Timestamp),
        required("superseded", Boolean, default="false"),
        Index(None, "original_id"),
        Index(None, "read_at"),
        Index(None, "stated_at", postgresql_where=text("superseded")),
    )


indexes = _readings(
    "indexes",
    key("quantity", Text),
    key("direction", Text),
    key("calendar", Text),
    key("time_class", Text),  # empty for a total
    required("value", Double),
    required("unit", Text),
    required("quality", Text),
)

tariff_parameters = _readings("tariff_parameters", key("name", Text), required("value", Text))
