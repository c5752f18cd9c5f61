"""The order in which values changed. sql/45_changes.sql writes and reads it."""

from sqlalchemy import BigInteger, Column, Index, Integer, Table, Text, text

from collector.schema import key, metadata

# Every cursor that this database has given, so no row is ever deleted. A row that has neither a
# receipt nor a point stands for all that was stored before there was a feed.
changes = Table(
    "changes",
    metadata,
    key("change", BigInteger),  # rises in the order of commits
    Column("receipt_id", Integer),  # this receipt wrote or removed values
    Column("point", Text),  # or this point's "inverted" was switched
    Index(None, "point", postgresql_where=text("point IS NOT NULL")),
)
