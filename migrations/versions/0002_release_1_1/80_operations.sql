CREATE TABLE collector.daemons (
    pid_namespace text        NOT NULL,
    pid           integer     NOT NULL,
    host          text        NOT NULL,
    version       text        NOT NULL,
    started_at    timestamptz NOT NULL,
    seen_at       timestamptz NOT NULL DEFAULT collector.now(),
    sources       text[]      NOT NULL,
    problem       text,
    PRIMARY KEY (pid_namespace, pid)
);

CREATE TABLE collector.backups (
    finished_at timestamptz NOT NULL DEFAULT collector.now(),
    path        text        NOT NULL,
    bytes       bigint      NOT NULL
);
