-- Client credentials bring no refresh token, and a token serves until it expires.
-- Trying them must not cost a source the login that it has.
ALTER TABLE collector.enedis_logins
    DROP CONSTRAINT enedis_logins_pkey,
    ADD PRIMARY KEY (source, client),
    ALTER access_token DROP NOT NULL,
    ALTER refresh_token DROP NOT NULL,
    ADD expires_at timestamptz NOT NULL DEFAULT collector.now(),
    ADD failures integer NOT NULL DEFAULT 0;
UPDATE collector.enedis_logins SET expires_at = renew_at;

ALTER TABLE collector.inbox_files ADD loaded_at timestamptz, ADD removal_error text;
CREATE INDEX ON collector.inbox_files (source, loaded_at);

ALTER TABLE collector.inboxes ADD since timestamptz NOT NULL DEFAULT collector.now();
