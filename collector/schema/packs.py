"""Old values, packed. docs/storage.md explains the format."""

from sqlalchemy import BigInteger, Index, Integer, PrimaryKeyConstraint, SmallInteger, Table, Text
from sqlalchemy.dialects.postgresql import ARRAY, BIT

from collector.schema import Timestamp, metadata, required

Bits = BIT(varying=True)

# Six UTC hours of one series. A value is in a row or in a pack, never in both.
packs = Table(
    "packs",
    metadata,
    required("base", BigInteger),  # a value is base + scale × its number, in thousandths
    required("scale", BigInteger),
    required("legend", BigInteger),  # the digest of its legend
    required("series_id", Integer),
    required("start", Integer),  # its first minute
    required("resolution", SmallInteger),
    required("width", SmallInteger),  # the bits of a step's field: number × marks + mark
    # A step's mark is its place among the legend's qualities. The marks below each of these mean:
    required("counted", SmallInteger),  # a number that counts towards energy
    required("valued", SmallInteger),  # any number
    required("held", SmallInteger),  # any version, even a missing value
    required("marks", SmallInteger),  # anything, even no version at all
    # Of the numbers that count: how many there are up to the end of each hour (6 × 9 bits), their
    # sum up to then (6 × (width + 9)), and the highest in each hour and in all (7 × width). Then
    # each step's field.
    required("bits", Bits),
    PrimaryKeyConstraint("series_id", "start"),
)

# The receipts and qualities of a pack. Series that came in the same replies share one legend.
legends = Table(
    "legends",
    metadata,
    required("digest", BigInteger),
    required("last_received", Timestamp),  # as of any later time, the totals of its packs hold
    required("start", Integer),
    required("run_starts", Bits),  # a bit for each step, set where the receipt changes
    required("receipts", ARRAY(Integer)),  # one for each run
    required("qualities", ARRAY(Text)),  # by mark
    PrimaryKeyConstraint("start", "digest"),
)

# Every step that some pack may hold, once. A filter on a computed ts could use no index, but
# through a join to this table it finds its packs.
calendar = Table(
    "calendar",
    metadata,
    required("ts", Timestamp),
    Index(None, "ts", postgresql_using="brin", postgresql_with={"pages_per_range": 4}),
)
