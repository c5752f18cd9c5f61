"""Old gaps, which compaction lists once so that sql/51_gaps.sql need not work them out again."""

from sqlalchemy import BigInteger, Index, Integer, Table, Text
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from collector.schema import Timestamp, key, metadata, required

# A list holds only while its signature is that of the facts. Otherwise it is ignored, so it can be
# out of date but never wrong.
gap_lists = Table(
    "gap_lists",
    metadata,
    key("source", Text),
    key("point", Text),
    key("resolution", Integer),
    required("until", Integer),  # no gap runs across this minute
    required("signature", Text),
    required("minutes", JSONB),  # by cause
    required("lost_values", BigInteger),
)

listed_gaps = Table(
    "listed_gaps",
    metadata,
    required("gap_start", Timestamp),
    required("gap_end", Timestamp),
    required("resolution", Integer),
    required("source", Text),
    required("point", Text),
    required("cause", Text),
    required("products", ARRAY(Text)),  # in the provider's direction
    Index(None, "point", "gap_end"),
    Index(None, "gap_start"),
    Index(None, "gap_end"),
)
