-- The role that analysts are granted. It reads the schema metering, and nothing else.

DO $$
BEGIN
    -- A role belongs to the whole server: it may be there already, or another database's migration
    -- may be creating it right now.
    IF NOT EXISTS (SELECT FROM pg_roles WHERE rolname = 'metering_reader') THEN
        CREATE ROLE metering_reader NOLOGIN;
    END IF;
EXCEPTION
    WHEN duplicate_object OR unique_violation THEN NULL;
    WHEN insufficient_privilege THEN
        RAISE WARNING 'this user may not create the role metering_reader: see docs/sql.md';
END $$;

DO $$
BEGIN
    IF EXISTS (SELECT FROM pg_roles WHERE rolname = 'metering_reader') THEN
        GRANT USAGE ON SCHEMA metering TO metering_reader;
        GRANT SELECT ON ALL TABLES IN SCHEMA metering TO metering_reader;
        ALTER DEFAULT PRIVILEGES IN SCHEMA metering GRANT SELECT ON TABLES TO metering_reader;
    END IF;
END $$;
