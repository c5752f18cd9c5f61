"""What the settings say about points and portfolios."""

from sqlalchemy import Boolean, Column, Double, ForeignKey, Index, Table, Text
from sqlalchemy.dialects.postgresql import JSONB

from collector.schema import Timestamp, key, metadata, required

labels = Table(
    "labels",
    metadata,
    key("point", Text),
    Column("name", Text),
    Column("site", Text),
    required("inverted", Boolean, default="false"),
    Column("max_power", Double),
    required("attributes", JSONB, default="'{}'"),
)

portfolios = Table("portfolios", metadata, key("name", Text))

# Points only: the members of a nested portfolio are listed again for each that includes it.
members = Table(
    "members",
    metadata,
    required("portfolio", Text, ForeignKey(portfolios.c.name, ondelete="CASCADE")),
    required("point", Text),
    required("coefficient", Double),
    Column("since", Timestamp),  # NULL: from the start
    Column("until", Timestamp),  # exclusive. NULL: for ever
    Column("direction", Text),  # NULL: all that the point has
    Column("via", Text),  # the included portfolio that it comes through
    Index(None, "portfolio"),
)
