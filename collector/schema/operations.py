"""The daemons that run, the backups that were made, and whether the data is simulated."""

from sqlalchemy import BigInteger, Boolean, Column, Integer, Table, Text
from sqlalchemy.dialects.postgresql import ARRAY

from collector.schema import NOW, Timestamp, key, metadata, required

daemons = Table(
    "daemons",
    metadata,
    key("pid_namespace", Text),  # processes that share it can see whether each other lives
    key("pid", Integer),
    required("host", Text),
    required("version", Text),
    required("started_at", Timestamp),
    required("seen_at", Timestamp, default=NOW),
    required("sources", ARRAY(Text)),
    Column("problem", Text),
)

backups = Table(
    "backups",
    metadata,
    required("finished_at", Timestamp, default=NOW),
    required("path", Text),
    required("bytes", BigInteger),
)

# It has one row.
nature = Table("nature", metadata, key("is_simulated", Boolean))
