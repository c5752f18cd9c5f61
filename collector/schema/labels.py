"""What the settings say about points and portfolios."""

from sqlalchemy import Boolean, Column, Double, ForeignKey, Table, Text

from collector.schema import Timestamp, key, metadata, required

labels = Table(
    "labels",
    metadata,
    key("point", Text),
    Column("name", Text),
    Column("site", Text),
    required("inverted", Boolean, default="false"),
)

portfolios = Table("portfolios", metadata, key("name", Text))

# A point's memberships of one portfolio never overlap.
members = Table(
    "members",
    metadata,
    required("portfolio", Text, ForeignKey(portfolios.c.name, ondelete="CASCADE")),
    required("point", Text),
    required("coefficient", Double),
    Column("since", Timestamp),  # NULL: from the start
    Column("until", Timestamp),  # exclusive. NULL: for ever
)
