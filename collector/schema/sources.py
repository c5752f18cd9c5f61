"""What each source has asked for, and when it may ask again."""

from sqlalchemy import (
    BigInteger,
    CheckConstraint,
    Column,
    ForeignKey,
    Identity,
    Index,
    Integer,
    Interval,
    Table,
    Text,
)
from sqlalchemy.dialects.postgresql import ARRAY, INT4MULTIRANGE, JSONB

from collector.schema import Timestamp, TransactionId, key, metadata, required

sources = Table(
    "sources",
    metadata,
    key("name", Text),
    required("kind", Text),
    required("fingerprint", Text),  # of its settings
    required("publication_delay", Integer),  # minutes
    required("history", Integer),  # minutes
    Column("reach", Integer),  # minutes after which the provider forgets
    Column("repairs", Text),
    required("memory", JSONB, default="'{}'"),
    Column("last_success", Timestamp),
    required("counted_until", Integer, default="0"),
    required("expired_values", BigInteger, default="0"),
)

# A point, as one source follows it. rte.planning.coverage.Point describes the columns: there,
# requested is backfill_range, wanted is backfill_pending, and doubts is rereads.
follows = Table(
    "follows",
    metadata,
    key("source", Text, ForeignKey(sources.c.name)),
    key("point", Text),
    key("resolution", Integer),
    required("since", Integer),
    required("first_seen", Integer),
    required("until", Integer, default="2147483647"),
    required("state", Text, default="'active'"),
    required("asked", INT4MULTIRANGE, default="'{}'"),
    required("requested", INT4MULTIRANGE, default="'{}'"),
    required("wanted", INT4MULTIRANGE, default="'{}'"),
    required("disputed", INT4MULTIRANGE, default="'{}'"),
    required("refused", INT4MULTIRANGE, default="'{}'"),
    required("doubts", JSONB, default="'{}'"),
    required("reviewed", Integer, default="0"),
    Column("tried_at", Timestamp),
    # The products that its gaps are listed under, until it has shown which ones it has.
    required(
        "presumed",
        ARRAY(Text),
        default="'{active_injected, active_withdrawn, reactive_injected, reactive_withdrawn}'",
    ),
    required("changed", TransactionId, default="pg_current_xact_id()"),
    required("last_reviewed", Integer, default="0"),
    CheckConstraint("state IN ('active', 'silent', 'refused', 'left')"),
    Index(None, "point"),
)

# Whoever moves next_at makes the call.
quotas = Table(
    "quotas",
    metadata,
    key("name", Text),
    required("next_at", Timestamp),
    Column("stamped_at", Timestamp),
    Column("held_until", Timestamp),  # a command that a person is waiting for has the next slot
)

# A call names a hundred points. As ranges of these numbers, they take a few bytes.
point_numbers = Table(
    "point_numbers",
    metadata,
    key("number", Integer, Identity(always=True)),
    Column("point", Text, nullable=False, unique=True),
)

calls = Table(
    "calls",
    metadata,
    required("source", Text),
    required("started_at", Timestamp),
    required("duration", Interval),
    Column("window_start", Timestamp),
    Column("window_end", Timestamp),
    required("purpose", Text),
    required("outcome", Text),
    Column("error_code", Text),
    Column("provider_call_id", Text),
    Column("request_id", Text),
    Column("error", Text),
    Column("points", INT4MULTIRANGE),  # their point_numbers. NULL for a whole perimeter
    Column("reason", Text),
    Index(None, "source", "started_at"),
)
