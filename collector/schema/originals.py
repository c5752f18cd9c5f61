"""Every reply and file as it came."""

from sqlalchemy import BigInteger, Column, Identity, Index, LargeBinary, Table, Text
from sqlalchemy.dialects.postgresql import JSONB

from collector.schema import NOW, Timestamp, key, metadata, required

# A reply's row goes after archive_for. A file's row stays, without its body, to remember when the
# file was first seen.
originals = Table(
    "originals",
    metadata,
    key("id", BigInteger, Identity(always=True)),
    required("source", Text),
    required("stated_at", Timestamp),
    required("received_at", Timestamp, default=NOW),
    Column("file_name", Text),
    Column("digest", LargeBinary, unique=True),  # a file's SHA-256
    required("hints", JSONB),
    required("counts", JSONB, default="'{}'"),  # `Batch.counts` when it was last read
    Column("body", LargeBinary),  # gzip
    Index(None, "received_at"),
)
