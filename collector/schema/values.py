"""The tables that hold values. A "minute" is an integer: minutes since 1970-01-01 UTC."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Computed,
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
from sqlalchemy.dialects.postgresql import ARRAY, INT4MULTIRANGE, INT4RANGE, JSONB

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
    required("stage", Text, default="'raw'"),
    # A minute belongs to the highest that covers it. Of two overrides, the finer is the later.
    required(
        "precedence",
        Integer,
        Computed(
            "CASE stage WHEN 'raw' THEN 0 WHEN 'validated' THEN 1 ELSE 62 - resolution END",
            persisted=True,
        ),
    ),
    CheckConstraint("60 % resolution = 0"),
    CheckConstraint("stage IN ('raw', 'validated', 'manual')"),
    UniqueConstraint("point", "product", "resolution", "stage"),
    Index("series_above_raw", "point", postgresql_where=text("stage <> 'raw'")),
)

# Which steps each series has. Each set lies within the one before. A series that holds nothing is
# as good as absent. Whoever writes a series' values first locks its row here.
#
# Every hole lengthens the sets, so compaction moves their old part to the `past_` columns, which
# live collection and `status` neither read nor write. The view stored_steps joins the two parts.
watermarks = Table(
    "watermarks",
    metadata,
    key("series_id", Integer, ForeignKey(series.c.id)),
    required("recent_held", INT4MULTIRANGE, default="'{}'"),  # any version, even a missing value
    required("recent_valued", INT4MULTIRANGE, default="'{}'"),  # a number
    required("recent_settled", INT4MULTIRANGE, default="'{}'"),  # one that needs no further call
    required("past_until", Integer, default="0"),
    required("past_version", Integer, default="0"),  # rises when a step before then changes
    required("past_held", INT4MULTIRANGE, default="'{}'"),
    required("past_valued", INT4MULTIRANGE, default="'{}'"),
    required("past_settled", INT4MULTIRANGE, default="'{}'"),
    Column("past_held_from", Integer, Computed("lower(past_held)", persisted=True)),
    Column("past_held_until", Integer, Computed("upper(past_held)", persisted=True)),
    Column("past_valued_until", Integer, Computed("upper(past_valued)", persisted=True)),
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
# also tells a replay or an undo what the original said. It is kept for as long as either can
# touch these steps: while its original is archived, or for good beside an import or an override.
claims = Table(
    "claims",
    metadata,
    required("source", Text),
    required("original_id", BigInteger),
    required("stated_at", Timestamp),
    required("receipt_id", Integer),  # it confirms no version of a later receipt
    required("series_ids", ARRAY(Integer)),
    required("steps", INT4MULTIRANGE),
    Index(None, "original_id"),
    Index(None, "steps", postgresql_using="gist"),
)

# The values of an original that lost to another's. When the winner is withdrawn, the best of these
# is restored. A row is kept for as long as that can happen.
overruled = Table(
    "overruled",
    metadata,
    required("source", Text),
    required("original_id", BigInteger),
    required("stated_at", Timestamp),
    required("noted_at", Timestamp, default=NOW),
    required("series_id", Integer),
    required("readings", JSONB),  # [[minute, value, quality], …]
    required("steps", INT4RANGE),  # they all start within these minutes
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
