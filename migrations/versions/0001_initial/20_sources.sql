-- The private tables that say what each source has asked for, and when it may ask again.

CREATE TABLE collector.sources (
    name              text PRIMARY KEY,
    kind              text    NOT NULL,
    fingerprint       text    NOT NULL,  -- of its settings: a change clears its memory
    publication_delay integer NOT NULL,  -- minutes
    history           integer NOT NULL,  -- minutes
    reach             integer,           -- minutes after which the provider forgets
    repairs           text,
    memory            jsonb   NOT NULL DEFAULT '{}',
    last_success      timestamptz,
    counted_until     integer NOT NULL DEFAULT 0,
    expired_values    bigint  NOT NULL DEFAULT 0
);

-- A point, as one source follows it: collector.model.coverage.Point describes each column.
CREATE TABLE collector.follows (
    source     text    NOT NULL REFERENCES collector.sources,
    point      text    NOT NULL,
    resolution integer NOT NULL,
    since      integer NOT NULL,
    first_seen integer NOT NULL,
    until      integer NOT NULL DEFAULT 2147483647,
    state      text    NOT NULL DEFAULT 'active'
        CHECK (state IN ('active', 'silent', 'refused', 'left')),
    asked      int4multirange NOT NULL DEFAULT '{}',
    requested  int4multirange NOT NULL DEFAULT '{}',
    wanted     int4multirange NOT NULL DEFAULT '{}',
    disputed   int4multirange NOT NULL DEFAULT '{}',
    refused    int4multirange NOT NULL DEFAULT '{}',
    doubts     jsonb   NOT NULL DEFAULT '{}',
    reviewed   integer NOT NULL DEFAULT 0,
    live_at    timestamptz,
    -- The products that its gaps are listed under, until it has shown which ones it has.
    presumed   text[]  NOT NULL
        DEFAULT '{active_injected, active_withdrawn, reactive_injected, reactive_withdrawn}',
    changed    xid8    NOT NULL DEFAULT pg_current_xact_id(),
    PRIMARY KEY (source, point, resolution)
) WITH (fillfactor = 50);
CREATE INDEX ON collector.follows (point);

-- The only coordination between processes: whoever moves next_at makes the call.
CREATE TABLE collector.quotas (
    name       text PRIMARY KEY,
    next_at    timestamptz NOT NULL,
    stamped_at timestamptz,
    held_until timestamptz  -- a command that a person is waiting for has the next slot
);

CREATE TABLE collector.calls (
    source           text        NOT NULL,
    started_at       timestamptz NOT NULL,
    duration         interval    NOT NULL,
    window_start     timestamptz,
    window_end       timestamptz,
    purpose          text        NOT NULL,
    outcome          text        NOT NULL,
    error_code       text,
    provider_call_id text
);
CREATE INDEX ON collector.calls (source, started_at);
