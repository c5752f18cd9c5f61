-- Views and functions now come from collector/schema/sql. This records which ones are installed.

CREATE TABLE collector.definitions (
    release text NOT NULL,
    digest  text NOT NULL
);

-- Default privileges name their owner, so a dump that holds them fails under any other owner.
-- `migrate` grants each new view instead.
DO $$
BEGIN
    IF to_regrole('metering_reader') IS NOT NULL THEN
        ALTER DEFAULT PRIVILEGES IN SCHEMA metering REVOKE SELECT ON TABLES FROM metering_reader;
    END IF;
END $$;
