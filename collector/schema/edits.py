"""What people did to the values: imports, overrides, undos and erasures."""

from sqlalchemy import (
    BigInteger,
    CheckConstraint,
    Column,
    ForeignKey,
    Identity,
    Integer,
    Table,
    Text,
)
from sqlalchemy.dialects.postgresql import ARRAY, INT4MULTIRANGE, INT4RANGE

from collector.schema import NOW, Timestamp, key, metadata, required

edits = Table(
    "edits",
    metadata,
    key("id", Integer, Identity(always=True)),
    required("kind", Text),
    required("made_at", Timestamp, default=NOW),
    Column("made_by", Text),
    Column("reason", Text),
    Column("file_name", Text),
    required("points", ARRAY(Text)),
    Column("from_ts", Timestamp),
    Column("to_ts", Timestamp),
    required("value_count", BigInteger),
    Column("undone_by", Integer, ForeignKey("collector.edits.id")),
    Column("original_id", BigInteger, unique=True),  # what an undo would withdraw
    CheckConstraint("kind IN ('import', 'override', 'undo', 'erase')"),
)

# Only a later import or override may write in these minutes again.
erasures = Table(
    "erasures",
    metadata,
    key("edit_id", Integer, ForeignKey(edits.c.id)),
    required("point", Text),
    required("steps", INT4RANGE),
)

# The steps that an erasure emptied, from which the feed tells its copies what to delete.
erased_steps = Table(
    "erased_steps",
    metadata,
    key("receipt_id", Integer),
    key("series_id", Integer),
    required("steps", INT4MULTIRANGE),
)
