-- The change feed. collector/schema/changes.py describes its table.

-- Numbers a change while its transaction commits. The lock lasts until the commit is visible, so
-- changes appear in the order of their numbers. No client can freeze while it holds that lock.
CREATE OR REPLACE FUNCTION collector.announce(receipt integer, switched_point text) RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    number bigint;
BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('collector.changes'));
    -- Microseconds, so that a database restored from a backup never gives the cursors that it has
    -- forgotten. If the clock has gone back, the random step serves the same end.
    INSERT INTO collector.changes (change, receipt_id, point)
    SELECT greatest(extract(epoch FROM clock_timestamp() - '2020-01-01Z') * 1e6,
                    max(change) + 1 + (random() * 1000)::bigint), receipt, switched_point
    FROM collector.changes
    RETURNING change INTO number;
    PERFORM pg_notify('metering', number::text);
END $$;

CREATE OR REPLACE FUNCTION collector.announce_receipt() RETURNS trigger LANGUAGE plpgsql
AS $$
BEGIN
    PERFORM collector.announce(NEW.id, NULL);
    RETURN NULL;
END $$;

-- A point is inverted if it has been switched an odd number of times.
CREATE OR REPLACE FUNCTION collector.announce_inversion() RETURNS trigger LANGUAGE plpgsql
AS $$
BEGIN
    PERFORM collector.announce(NULL, code)
    FROM (SELECT OLD.point UNION SELECT NEW.point) touched (code)
    WHERE EXISTS (SELECT FROM collector.labels WHERE point = code AND inverted)
       <> (SELECT count(*) % 2 = 1 FROM collector.changes WHERE point = code);
    RETURN NULL;
END $$;

DROP TRIGGER IF EXISTS announce ON collector.receipts;
CREATE CONSTRAINT TRIGGER announce AFTER INSERT ON collector.receipts
INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION collector.announce_receipt();

DROP TRIGGER IF EXISTS announce ON collector.labels;
CREATE CONSTRAINT TRIGGER announce AFTER INSERT OR UPDATE OR DELETE ON collector.labels
INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION collector.announce_inversion();

CREATE OR REPLACE FUNCTION metering.last_change() RETURNS bigint
LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN (SELECT coalesce(max(change), 0) FROM collector.changes);

-- It gives the state at `upto` exactly, even a version that has been replaced since. Otherwise a
-- restore that undid the replacement would leave a consumer without that version for good.
CREATE OR REPLACE FUNCTION metering.changes(after bigint, upto bigint = NULL)
RETURNS TABLE (change bigint, point text, product text, resolution interval, ts timestamptz,
               value double precision, unit text, quality text, source text,
               received_at timestamptz, removed boolean, stage text)
LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER
-- The planner cannot know how many changes there are. Hash joins suit any number.
SET search_path = pg_catalog, pg_temp SET jit = off SET enable_nestloop = off
SET enable_mergejoin = off
AS $$
#variable_conflict use_column
DECLARE
    given bigint;
BEGIN
    upto := coalesce(upto, metering.last_change());
    FOREACH given IN ARRAY ARRAY[after, upto] LOOP
        IF given IS DISTINCT FROM 0
           AND NOT EXISTS (SELECT FROM collector.changes WHERE change = given) THEN
            RAISE invalid_parameter_value USING MESSAGE = format(
                'this database never gave the cursor %s, or has been restored to a time before '
                'it: start again from cursor 0 with an empty copy', coalesce(given::text, 'NULL'));
        END IF;
    END LOOP;
    IF after > upto THEN
        RAISE invalid_parameter_value USING MESSAGE = format(
            'the cursor after (%s) is later than upto (%s)', after, upto);
    ELSIF after = upto THEN
        RETURN;
    END IF;
    RETURN QUERY
    WITH due AS MATERIALIZED (
        SELECT c.change, r.*
        FROM collector.changes c,
             LATERAL (SELECT * FROM collector.receipts WHERE id = c.receipt_id OFFSET 0) r
        WHERE c.change > after AND c.change <= upto
    ), later AS MATERIALIZED (
        SELECT receipt_id AS id FROM collector.changes WHERE change > upto
    ), switches AS (
        SELECT point, count(*) % 2 = 1 AS inverted,
               max(change) FILTER (WHERE change > after) AS change
        FROM collector.changes WHERE point IS NOT NULL AND change <= upto GROUP BY point
    ), written AS (
        -- All the stages of a step are read, as a change in one may show or hide another.
        SELECT point, product, resolution, range_agg(steps) AS steps
        FROM (SELECT series_ids, range_agg(int4range(start, stop)) AS steps FROM due GROUP BY 1) d,
             unnest(series_ids) run, generate_series(lower(run), upper(run) - 1) id
             JOIN collector.series USING (id)
        GROUP BY 1, 2, 3
    ), touched AS (
        -- A series is sent whole to a new consumer, and when its direction is switched.
        SELECT s.id, s.point, collector.named_product(s.product, i.inverted) AS product,
               s.resolution, s.stage, i.change AS switched, whole.change AS whole,
               i.point IS NOT NULL AS was_ever_switched,
               count(*) OVER (PARTITION BY s.point, s.product, s.resolution) > 1 AS is_staged,
               CASE WHEN whole.change IS NULL THEN w.steps ELSE '{[0, 2147483647)}' END AS steps
        FROM collector.series s
        LEFT JOIN written w USING (point, product, resolution)
        LEFT JOIN switches i ON i.point = s.point AND s.product <> 'voltage',
        LATERAL (SELECT coalesce(i.change, (SELECT min(change) FROM collector.changes
                                            WHERE after = 0))) whole (change)
        WHERE w.steps IS NOT NULL OR whole.change IS NOT NULL
    ), versions AS MATERIALIZED (
        -- Those that were current at upto, and those that a due change has replaced.
        SELECT s.point, s.product, s.resolution, s.stage, s.is_staged,
               s.switched IS NOT NULL AS is_switched, v.ts, v.value, v.quality,
               v.receipt_id, ending.id IS NOT NULL AS is_replaced,
               greatest(coalesce(ending.change, making.change), s.whole) AS change,
               CASE WHEN ending.id IS NULL THEN making.source ELSE ending.source END AS source,
               coalesce(ending.received_at, making.received_at) AS received_at
        FROM touched s
        CROSS JOIN LATERAL unnest(s.steps) run
        CROSS JOIN LATERAL (
            SELECT *, NULL::integer AS replaced_by
            FROM collector.values_of(s.id, lower(run), upper(run))
            UNION ALL
            SELECT ts, value, quality, receipt_id, replaced_by FROM collector.replaced_values
            WHERE series_id = s.id
              AND ts >= collector.to_ts(lower(run)) AND ts < collector.to_ts(upper(run))
            OFFSET 0
        ) v
        LEFT JOIN due making ON making.id = v.receipt_id
        LEFT JOIN due ending ON ending.id = v.replaced_by
        LEFT JOIN later ended_later ON ended_later.id = v.replaced_by
        WHERE NOT EXISTS (SELECT FROM later WHERE id = v.receipt_id)
          AND CASE WHEN ending.id IS NOT NULL THEN after <> 0
                   WHEN v.replaced_by IS NOT NULL AND ended_later.id IS NULL THEN false
                   ELSE making.id IS NOT NULL OR s.whole IS NOT NULL OR s.is_staged END
        UNION ALL
        -- Of what was erased, only the steps are left.
        SELECT s.point, s.product, s.resolution, s.stage, s.is_staged, s.was_ever_switched,
               collector.to_ts(minute), 0, NULL, NULL, true, d.change, d.source, d.received_at
        FROM due d JOIN collector.erased_steps e ON e.receipt_id = d.id
        JOIN touched s ON s.id = e.series_id,
        unnest(e.steps) run, generate_series(lower(run), upper(run) - 1, s.resolution) minute
        WHERE after <> 0
    ), shown AS (
        SELECT change, point, product, resolution, stage, ts, value, quality, receipt_id, source,
               received_at
        FROM versions WHERE NOT is_replaced AND NOT is_staged
        UNION ALL
        -- The highest stage is news if it has changed, or if one above it has.
        (SELECT DISTINCT ON (point, product, resolution, ts)
                change_above, point, product, resolution, stage, ts, value, quality, receipt_id,
                source, received_at
         FROM (SELECT *, max(change) OVER (PARTITION BY point, product, resolution, ts
                                           ORDER BY collector.standing(stage, value) DESC)
                             AS change_above
               FROM versions WHERE is_staged) v
         WHERE NOT is_replaced
         ORDER BY point, product, resolution, ts, collector.standing(stage, value) DESC)
    ), gone AS (
        -- The keys that a consumer may hold, and that have no version at upto.
        SELECT DISTINCT ON (k.point, k.product, k.resolution, k.ts) k.*
        FROM (
            SELECT change, point, product, resolution, ts, source, received_at, stage
            FROM versions WHERE is_replaced
            UNION ALL
            SELECT change, point, collector.named_product(product, true), resolution, ts, NULL, NULL,
                   stage
            FROM versions WHERE is_switched AND after <> 0
        ) k
        WHERE NOT EXISTS (SELECT FROM versions v
                          WHERE (v.point, v.product, v.resolution, v.ts)
                              = (k.point, k.product, k.resolution, k.ts) AND NOT v.is_replaced)
        ORDER BY k.point, k.product, k.resolution, k.ts, k.change DESC
    )
    SELECT change, point, product, make_interval(mins => resolution), ts, value,
           collector.unit(product), quality,
           coalesce(source, (SELECT source FROM collector.receipts WHERE id = receipt_id)),
           coalesce(received_at,
                    (SELECT received_at FROM collector.receipts WHERE id = receipt_id)), false,
           stage
    FROM shown WHERE change IS NOT NULL
    UNION ALL
    SELECT change, point, product, make_interval(mins => resolution), ts, NULL,
           collector.unit(product), NULL, source, received_at, true, stage
    FROM gone
    ORDER BY 1;
END $$;

COMMENT ON FUNCTION metering.last_change() IS
    'The cursor up to which every change is committed. NOTIFY metering announces each new one.';
COMMENT ON FUNCTION metering.changes(bigint, bigint) IS
    'What turns a copy of measurements at the cursor after into one at upto, or at last_change(). '
    'Upsert on point, product, resolution and ts, and delete where removed. Cursor 0 is an empty '
    'copy.';
