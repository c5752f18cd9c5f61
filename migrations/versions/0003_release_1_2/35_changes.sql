-- changes() gains a column, which PostgreSQL cannot add in place. A new function takes its name,
-- its rights and its dependents. Its body is installed after the migration.
DO $$
DECLARE
    outdated oid := to_regprocedure('metering.changes(bigint, bigint)');
    users jsonb;
    one record;
    before text;
    after text;
BEGIN
    IF outdated IS NULL THEN
        RETURN;
    END IF;
    SELECT coalesce(jsonb_agg(dependent), '[]') INTO users FROM (
        SELECT format('DROP %s %s', kind, c.oid::regclass) AS removal,
               format('CREATE %s%s %s%s AS %s', CASE relkind WHEN 'v' THEN 'OR REPLACE ' END, kind,
                      c.oid::regclass, ' WITH (' || array_to_string(reloptions, ', ') || ')',
                      rtrim(pg_get_viewdef(c.oid), ';')) AS creation,
               relkind = 'v' AND pg_has_role(relowner, 'USAGE')
                   AND has_schema_privilege(relnamespace, 'CREATE') AS is_allowed
        FROM pg_class c,
             LATERAL (SELECT CASE relkind WHEN 'v' THEN 'VIEW' ELSE 'MATERIALIZED VIEW' END) k (kind)
        WHERE c.oid IN (SELECT ev_class FROM pg_depend JOIN pg_rewrite rule ON rule.oid = objid
                        WHERE classid = 'pg_rewrite'::regclass AND refobjid = outdated)
        UNION ALL
        SELECT format('DROP ROUTINE %s', oid::regprocedure), rtrim(pg_get_functiondef(oid), E'\n'),
               pg_has_role(proowner, 'USAGE') AND has_schema_privilege(pronamespace, 'CREATE')
        FROM pg_proc
        WHERE oid IN (SELECT objid FROM pg_depend
                      WHERE classid = 'pg_proc'::regclass AND refobjid = outdated)
    ) dependent;

    SELECT string_agg(removal || ';', E'\n'), string_agg(creation || ';', E'\n') INTO before, after
    FROM jsonb_to_recordset(users) AS u (removal text, creation text, is_allowed boolean)
    WHERE NOT is_allowed;
    IF before IS NOT NULL THEN
        RAISE E'metering.changes() gains a column, and this login cannot create again what depends '
            'on it. Nothing was changed. Before the upgrade, its owner must run:\n%\n'
            'And after it, with any grants:\n%', before, after;
    END IF;

    ALTER FUNCTION metering.changes(bigint, bigint) RENAME TO outdated_changes;
    CREATE FUNCTION metering.changes(after bigint, upto bigint = NULL)
    RETURNS TABLE (change bigint, point text, product text, resolution interval, ts timestamptz,
                   value double precision, unit text, quality text, source text,
                   received_at timestamptz, removed boolean, stage text)
    LANGUAGE plpgsql STABLE AS 'BEGIN END';
    REVOKE EXECUTE ON FUNCTION metering.changes(bigint, bigint) FROM PUBLIC;
    FOR one IN
        SELECT grantee FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
        WHERE oid = outdated
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION metering.changes(bigint, bigint) TO %s',
                       CASE one.grantee WHEN 0 THEN 'PUBLIC' ELSE one.grantee::regrole::text END);
    END LOOP;
    FOR one IN SELECT * FROM jsonb_to_recordset(users) AS u (creation text) LOOP
        EXECUTE one.creation;
    END LOOP;
    DROP FUNCTION metering.outdated_changes(bigint, bigint);
END $$;
