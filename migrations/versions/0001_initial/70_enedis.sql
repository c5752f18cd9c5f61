-- Enedis: logins, the requests for each meter, and the files that come back.

CREATE TABLE collector.enedis_logins (
    source        text PRIMARY KEY,
    client        text        NOT NULL,  -- a hash of url and client_id: tokens go nowhere else
    access_token  text        NOT NULL,
    refresh_token text        NOT NULL,
    renew_at      timestamptz NOT NULL,
    refreshed_at  timestamptz NOT NULL DEFAULT collector.now(),
    -- A refresh token works once. Until then one process is using it, or it has just failed.
    leased_until  timestamptz,
    denials       integer     NOT NULL DEFAULT 0,  -- requests in a row whose token was refused
    refused       boolean     NOT NULL DEFAULT false,  -- the last refresh was
    problem       text
);

-- When each meter is next asked for. Whoever moves due_at makes the request.
CREATE TABLE collector.enedis_meters (
    source    text        NOT NULL REFERENCES collector.sources,
    point     text        NOT NULL,
    terms     text        NOT NULL,  -- a hash of the request: a change makes the meter due
    due_at    timestamptz NOT NULL DEFAULT collector.now(),
    asked_at  timestamptz,           -- the last request that Enedis may have taken
    failures  integer     NOT NULL DEFAULT 0,
    suspended boolean     NOT NULL DEFAULT false,
    problem   text,
    PRIMARY KEY (source, point)
);

-- A row is written before its request leaves, so that a crash cannot hide one.
CREATE TABLE collector.enedis_requests (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    source       text        NOT NULL,
    point        text        NOT NULL,
    request_id   text,
    requested_at timestamptz NOT NULL DEFAULT collector.now(),
    overdue_at   timestamptz NOT NULL,
    state        text        NOT NULL DEFAULT 'pending'
        CHECK (state IN ('pending', 'delivered', 'failed')),
    detail       text
);
CREATE INDEX ON collector.enedis_requests (upper(request_id));
CREATE INDEX ON collector.enedis_requests (source, point, requested_at);
CREATE INDEX ON collector.enedis_requests (point) WHERE state = 'pending';

CREATE TABLE collector.documents (
    original_id bigint PRIMARY KEY REFERENCES collector.originals ON DELETE CASCADE,
    is_ifj      boolean NOT NULL,
    failed      boolean NOT NULL,  -- Enedis says in it that the request brought nothing
    point       text,
    request_id  text,
    state       text    NOT NULL CHECK (state IN ('loaded', 'stored', 'unmapped', 'unreadable')),
    detail      text,
    body        jsonb
);
CREATE INDEX ON collector.documents (original_id) WHERE state IN ('unmapped', 'unreadable');
CREATE INDEX ON collector.documents (upper(request_id));
CREATE INDEX ON collector.documents (point);

CREATE TABLE collector.inboxes (
    source  text PRIMARY KEY REFERENCES collector.sources,
    problem text
);

-- What is in each inbox now. This only saves fetching a file again: its content says if it is new.
CREATE TABLE collector.inbox_files (
    source      text        NOT NULL,
    path        bytea       NOT NULL,  -- not always UTF-8
    version     text        NOT NULL,  -- its size and times
    original_id bigint      NOT NULL REFERENCES collector.originals ON DELETE CASCADE,
    changed_at  timestamptz NOT NULL DEFAULT collector.now(),
    fetched_at  timestamptz NOT NULL DEFAULT collector.now(),
    PRIMARY KEY (source, path)
);
CREATE INDEX ON collector.inbox_files (original_id);

-- The originals whose body outlives archive_for, since it is the only copy of what they say.
CREATE VIEW collector.originals_kept (id) AS
SELECT original_id FROM collector.documents
WHERE state IN ('unmapped', 'unreadable') OR (state = 'stored' AND body IS NULL);

CREATE VIEW metering.enedis_requests AS
SELECT source, point, request_id, requested_at,
       CASE WHEN state = 'pending' AND overdue_at <= collector.now() THEN 'overdue' ELSE state END
           AS state,
       detail
FROM collector.enedis_requests;

COMMENT ON VIEW metering.enedis_requests IS
    'Each request for a meter''s last 24 hours. One that was merely put off is in calls alone.';
COMMENT ON COLUMN metering.enedis_requests.source IS 'The source that asked.';
COMMENT ON COLUMN metering.enedis_requests.point IS 'The PRM.';
COMMENT ON COLUMN metering.enedis_requests.request_id IS
    'Enedis''s id, which is in the name of the file. NULL if it gave none.';
COMMENT ON COLUMN metering.enedis_requests.requested_at IS 'When the request left.';
COMMENT ON COLUMN metering.enedis_requests.state IS
    'pending: no file yet. overdue: none within overdue_after. delivered: its file is in '
    'documents. failed: Enedis refused it, or its file says that it brought nothing.';
COMMENT ON COLUMN metering.enedis_requests.detail IS 'What went wrong, if anything did.';

CREATE VIEW metering.documents AS
SELECT o.source, o.file_name, d.point, d.request_id, o.received_at, d.state, d.detail, d.body
FROM collector.documents d
JOIN collector.originals o ON o.id = d.original_id;

COMMENT ON VIEW metering.documents IS
    'Each file that Enedis delivered, or that was imported. Past archive_for, only the last '
    'loaded IFJ document of each meter and day is kept.';
COMMENT ON COLUMN metering.documents.source IS 'The source whose inbox it came to, or import.';
COMMENT ON COLUMN metering.documents.file_name IS 'The name under which it was first seen.';
COMMENT ON COLUMN metering.documents.point IS 'The PRM. NULL if it is unknown, or one of several.';
COMMENT ON COLUMN metering.documents.request_id IS 'The request that it answers, if known.';
COMMENT ON COLUMN metering.documents.received_at IS 'When it was first seen.';
COMMENT ON COLUMN metering.documents.state IS
    'loaded: its curves are in measurements. stored: it has no curve. unmapped: it waits for a '
    'mapping that fits. unreadable: see detail.';
COMMENT ON COLUMN metering.documents.detail IS 'What is wrong with it, and what to do.';
COMMENT ON COLUMN metering.documents.body IS
    'Its JSON, decrypted; for a zip of several, an object keyed by their names. '
    'NULL for CSV, for XML, and above 16 MiB.';
