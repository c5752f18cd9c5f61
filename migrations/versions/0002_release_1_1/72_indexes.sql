CREATE TABLE collector.indexes (
    point       text,
    read_at     timestamptz,
    quantity    text,
    direction   text,
    calendar    text,
    time_class  text,
    value       double precision NOT NULL,
    unit        text             NOT NULL,
    quality     text             NOT NULL,
    original_id bigint,
    stated_at   timestamptz      NOT NULL,
    source      text             NOT NULL,
    received_at timestamptz      NOT NULL,
    superseded  boolean          NOT NULL DEFAULT false,
    PRIMARY KEY (point, read_at, quantity, direction, calendar, time_class, original_id)
);
CREATE INDEX ON collector.indexes (original_id);
CREATE INDEX ON collector.indexes (read_at);
CREATE INDEX ON collector.indexes (stated_at) WHERE superseded;

CREATE TABLE collector.tariff_parameters (
    point       text,
    read_at     timestamptz,
    name        text,
    value       text        NOT NULL,
    original_id bigint,
    stated_at   timestamptz NOT NULL,
    source      text        NOT NULL,
    received_at timestamptz NOT NULL,
    superseded  boolean     NOT NULL DEFAULT false,
    PRIMARY KEY (point, read_at, name, original_id)
);
CREATE INDEX ON collector.tariff_parameters (original_id);
CREATE INDEX ON collector.tariff_parameters (read_at);
CREATE INDEX ON collector.tariff_parameters (stated_at) WHERE superseded;
