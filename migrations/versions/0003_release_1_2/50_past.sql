-- The past is kept apart from the last days, so that a cycle and a status never read it.

ALTER TABLE collector.watermarks RENAME held TO recent_held;
ALTER TABLE collector.watermarks RENAME valued TO recent_valued;
ALTER TABLE collector.watermarks RENAME settled TO recent_settled;
ALTER TABLE collector.watermarks
    ADD past_until integer NOT NULL DEFAULT 0,
    ADD past_version integer NOT NULL DEFAULT 0,
    ADD past_held int4multirange NOT NULL DEFAULT '{}',
    ADD past_valued int4multirange NOT NULL DEFAULT '{}',
    ADD past_settled int4multirange NOT NULL DEFAULT '{}',
    ADD past_held_from integer GENERATED ALWAYS AS (lower(past_held)) STORED,
    ADD past_held_until integer GENERATED ALWAYS AS (upper(past_held)) STORED,
    ADD past_valued_until integer GENERATED ALWAYS AS (upper(past_valued)) STORED,
    SET (toast_tuple_target = 256);

CREATE TABLE collector.gap_lists (
    source      text,
    point       text,
    resolution  integer,
    until       integer NOT NULL,
    signature   text NOT NULL,
    minutes     jsonb NOT NULL,
    lost_values bigint NOT NULL,
    PRIMARY KEY (source, point, resolution)
);
CREATE TABLE collector.listed_gaps (
    gap_start  timestamptz NOT NULL,
    gap_end    timestamptz NOT NULL,
    resolution integer NOT NULL,
    source     text NOT NULL,
    point      text NOT NULL,
    cause      text NOT NULL,
    products   text[] NOT NULL
);
CREATE INDEX ON collector.listed_gaps (point, gap_end);
CREATE INDEX ON collector.listed_gaps (gap_start);
CREATE INDEX ON collector.listed_gaps (gap_end);
