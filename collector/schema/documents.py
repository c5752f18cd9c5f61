"""What became of each file that was delivered or imported."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    ForeignKey,
    Index,
    Table,
    Text,
    text,
)
from sqlalchemy.dialects.postgresql import JSONB

from collector.schema import key, metadata, required
from collector.schema.originals import originals

documents = Table(
    "documents",
    metadata,
    key("original_id", BigInteger, ForeignKey(originals.c.id, ondelete="CASCADE")),
    required("is_ifj", Boolean),
    required("failed", Boolean),  # Enedis says in it that the request brought nothing
    Column("point", Text),
    Column("request_id", Text),
    required("state", Text),
    Column("detail", Text),
    Column("body", JSONB),
    # Its name and those of its members, until a source has matched them with its requests.
    Column("names_to_match", Text),
    CheckConstraint("state IN ('loaded', 'stored', 'unmapped', 'unreadable')"),
    Index(None, "original_id", postgresql_where=text("state IN ('unmapped', 'unreadable')")),
    Index("documents_upper_idx", text("upper(request_id)")),
    Index(None, "point"),
    Index(
        "documents_original_id_idx1",
        "original_id",
        postgresql_where=text("names_to_match IS NOT NULL"),
    ),
)
