"""Enedis: logins, the requests for each meter, and the inboxes that files come to."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    text,
)

from collector.schema import NOW, Timestamp, key, metadata, required
from collector.schema.originals import originals
from collector.schema.sources import sources

enedis_logins = Table(
    "enedis_logins",
    metadata,
    key("source", Text),
    key("client", Text),  # a hash of the hosts, client_id and grant: tokens go nowhere else
    Column("access_token", Text),  # NULL until client credentials have brought one
    Column("refresh_token", Text),
    required("renew_at", Timestamp),
    required("refreshed_at", Timestamp, default=NOW),
    # A refresh token works once. Until then one process is using it, or it has just failed.
    Column("leased_until", Timestamp),
    required("denials", Integer, default="0"),  # requests in a row whose token was refused
    required("refused", Boolean, default="false"),  # the last refresh was refused
    Column("problem", Text),
    required("expires_at", Timestamp, default=NOW),  # the access token's end
    required("failures", Integer, default="0"),  # refreshes in a row that failed
)

# When each meter is next asked for. Whoever moves due_at makes the request.
enedis_meters = Table(
    "enedis_meters",
    metadata,
    key("source", Text, ForeignKey(sources.c.name)),
    key("point", Text),
    required("terms", Text),  # a hash of the request: a change makes the meter due
    required("due_at", Timestamp, default=NOW),
    Column("asked_at", Timestamp),  # the last request that Enedis may have taken
    required("failures", Integer, default="0"),
    required("suspended", Boolean, default="false"),
    Column("problem", Text),
)

# A row is written before its request leaves, so that a crash cannot hide one.
enedis_requests = Table(
    "enedis_requests",
    metadata,
    key("id", BigInteger, Identity(always=True)),
    required("source", Text),
    required("point", Text),
    Column("request_id", Text),
    required("requested_at", Timestamp, default=NOW),
    required("overdue_at", Timestamp),
    required("state", Text, default="'pending'"),
    Column("detail", Text),
    CheckConstraint("state IN ('pending', 'delivered', 'failed')"),
    Index("enedis_requests_upper_idx", text("upper(request_id)")),
    Index(None, "source", "point", "requested_at"),
    Index(None, "point", postgresql_where=text("state = 'pending'")),
)

inboxes = Table(
    "inboxes",
    metadata,
    key("source", Text, ForeignKey(sources.c.name)),
    Column("problem", Text),
    required("since", Timestamp, default=NOW),  # when it last went out of reach
)

# What is in each inbox now. This only saves fetching a file again: its content says if it is new.
inbox_files = Table(
    "inbox_files",
    metadata,
    key("source", Text),
    key("path", LargeBinary),  # not always UTF-8
    required("version", Text),  # its size and times
    required("original_id", BigInteger, ForeignKey(originals.c.id, ondelete="CASCADE")),
    required("changed_at", Timestamp, default=NOW),
    required("fetched_at", Timestamp, default=NOW),
    Column("loaded_at", Timestamp),  # when it was first seen to be loaded
    Column("removal_error", Text),  # why remove_after could not delete it
    Index(None, "original_id"),
    Index(None, "source", "loaded_at"),
)
