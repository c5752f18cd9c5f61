"""Old values, packed."""

from sqlalchemy import BigInteger, Column, Integer, Table, Text
from sqlalchemy.dialects.postgresql import ARRAY

from collector.schema import Timestamp, key, metadata, required

value_packs = Table(
    "value_packs",
    metadata,
    key("series_id", Integer),
    key("hour", Integer),
    required("held", BigInteger),
    required("receipt_runs", BigInteger),
    required("quality_runs", BigInteger),
    Column("thousandths", ARRAY(Integer)),
    Column("large", ARRAY(BigInteger)),
    required("receipts", ARRAY(Integer)),
    required("qualities", ARRAY(Text)),
)

packed_steps = Table(
    "packed_steps",
    metadata,
    key("ts", Timestamp),
    required("hour", Integer),
    required("slot", Integer),
)
