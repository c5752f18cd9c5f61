"""The tables that hold values. A "minute" is an integer: minutes since 1970-01-01 UTC."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    Interval,
    PrimaryKeyConstraint,
    Table,
    Text,
    UniqueConstraint,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, INT4MULTIRANGE, JSONB

from collector.schema import NOW, Timestamp, TransactionId, key, metadata, required

# The product is in the provider's direction. The views apply a point's "inverted".
series = Table(
    "series",
    metadata,
    key("id", Integer, Identity(always=True)),
    required("point", Text),
    required("product", Text),
    required("resolution", Integer),  # minutes; steps start on its multiples
    required("created_at", Timestamp, default=NOW),
    CheckConstraint("60 % resolution = 0"),
    UniqueConstraint("point", "product", "resolution"),
)

# Which steps each series has. Each set lies within the one before. A series that holds nothing is
# as good as absent. Whoever writes a series' values first locks its row here.
watermarks = Table(
    "watermarks",
    metadata,
    key("series_id", Integer, ForeignKey(series.c.id)),
    required("held", INT4MULTIRANGE, default="'{}'"),  # any version, even a missing value
    required("valued", INT4MULTIRANGE, default="'{}'"),  # a number
    required("settled", INT4MULTIRANGE, default="'{}'"),  # a number that needs no further call
    required("expected", Boolean, default="false"),  # a source delivers it, not just a file
    # Lets a daemon reload only the rows that changed.
    required("changed", TransactionId, default="pg_current_xact_id()"),
)

# One storing of one original. Ids rise in the order in which a series was written.
receipts = Table(
    "receipts",
    metadata,
    key("id", Integer, Identity()),
    required("original_id", BigInteger),
    required("stated_at", Timestamp),
    required("received_at", Timestamp, default=NOW),
    required("source", Text),
    # Where the change feed looks for what it wrote or removed: these series, in [start, stop).
    required("start", Integer),
    required("stop", Integer),
    required("series_ids", INT4MULTIRANGE),
)

# The current version of each value that is not packed. Foreign keys would double a write's cost.
value_rows = Table(
    "value_rows",
    metadata,
    required("ts", Timestamp),
    Column("value", Double),  # at most three decimals, within ±1e9; NULL exactly when A02
    required("series_id", Integer),
    required("receipt_id", Integer),
    Column("quality", Text),
    PrimaryKeyConstraint("series_id", "ts"),
    postgresql_partition_by="RANGE (ts)",
)

replaced_values = Table(
    "replaced_values",
    metadata,
    required("ts", Timestamp),
    required("replaced_at", Timestamp),
    Column("value", Double),
    required("series_id", Integer),
    required("receipt_id", Integer),
    Column("quality", Text),
    required("replaced_by", Integer),  # a receipt
    PrimaryKeyConstraint("series_id", "ts", "receipt_id"),
)

# The steps at which an original agreed with what is stored, whether or not it wrote them. An
# unchanged value writes nothing, so only this shows that a newer original has confirmed it. It
# also tells a replay what the original said before. It is kept as long as originals,
# but a reworked claim as long as its values, since nothing else says that they are reworked.
claims = Table(
    "claims",
    metadata,
    required("original_id", BigInteger),
    required("receipt_id", Integer),  # it confirms no version of a later receipt
    required("series_ids", ARRAY(Integer)),
    required("steps", INT4MULTIRANGE),
    required("reworked", Boolean, default="false"),
    Index(None, "original_id"),
    Index(None, "steps", postgresql_using="gist"),
)

# The values of an original that lost to another's. When a replay withdraws the winner, the best of
# these is restored. A row is kept for as long as such a replay can happen.
overruled = Table(
    "overruled",
    metadata,
    required("source", Text),
    required("original_id", BigInteger),
    required("stated_at", Timestamp),
    required("noted_at", Timestamp, default=NOW),
    required("series_id", Integer),
    required("readings", JSONB),  # [[minute, value, quality], …]
    required("reworked", Boolean, default="false"),
    Index(None, "original_id"),
    Index(None, "series_id"),
)

# The keep_for that someone has confirmed, if any.
retention = Table(
    "retention",
    metadata,
    required("keep_for", Interval),
    Index("retention_one_row", text("(true)"), unique=True),
)
