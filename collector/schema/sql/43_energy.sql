-- Energy per step.

-- The columns that analysts see, from a tally.
CREATE OR REPLACE FUNCTION collector.figures(total double precision, known integer,
                                             peak double precision, expected integer)
RETURNS TABLE (energy double precision, known_energy double precision, mean_power double precision,
               max_power double precision, known_minutes integer, expected_minutes integer)
LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT CASE WHEN known = expected THEN total / 60000 END, coalesce(total, 0) / 60000,
           total / (nullif(known, 0) * 1000), peak, known, expected;
END;

-- Each product of the points asked for, or of all, with its series and the bounds of the steps.
CREATE OR REPLACE FUNCTION collector.products_asked(step interval, from_ts timestamptz,
                                                    to_ts timestamptz, points text[],
                                                    at timestamptz)
RETURNS TABLE (point text, product text, ids integer[], stages text[], bounds integer[])
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 10 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off
AS $$
BEGIN
    bounds := collector.step_bounds(step, from_ts, to_ts);
    FOR point IN
        SELECT DISTINCT code FROM unnest(points) code
        WHERE NOT EXISTS (SELECT FROM collector.series s WHERE s.point = code)
    LOOP
        RAISE NOTICE 'there is no value for the point %: metering.points lists the known ones',
            quote_nullable(point);
    END LOOP;
    RETURN QUERY
    SELECT s.point, s.product, array_agg(s.id), array_agg(s.stage), bounds
    FROM collector.named_series s JOIN collector.stored_steps w USING (id)
    WHERE (points IS NULL OR s.point = ANY (points)) AND s.product <> 'voltage'
      -- A series that a replay has emptied still had its values at an earlier time.
      AND (w.held_until IS NOT NULL OR at IS NOT NULL AND (
              SELECT true FROM collector.replaced_values
              WHERE series_id = s.id AND replaced_at > at LIMIT 1))
    GROUP BY 1, 2 ORDER BY 1, 2;
END $$;

-- It is inlined, so a filter on the point or the product saves the work for the others.
CREATE OR REPLACE FUNCTION metering.energy(step interval, from_ts timestamptz, to_ts timestamptz,
                                           points text[] = NULL, as_of timestamptz = NULL)
RETURNS TABLE (point text, product text, ts timestamptz, energy double precision,
               known_energy double precision, mean_power double precision,
               max_power double precision, known_minutes integer, expected_minutes integer)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT p.point, p.product, collector.to_ts(t.start), f.*
    FROM collector.products_asked(step, from_ts, to_ts, points, as_of) p,
         collector.tallies(p.ids, p.bounds, as_of) t,
         collector.figures(t.total, t.known, t.peak, t.stop - t.start) f;
END;

COMMENT ON FUNCTION metering.energy(interval, timestamptz, timestamptz, text[], timestamptz) IS
    'kWh or kvarh for each point, product and step in [from_ts, to_ts). A step is whole minutes '
    'that divide an hour, or 1 day, 1 week or 1 month in Paris. The columns are those of '
    'quarter_hours: energy is NULL unless every minute of the step is known.';

CREATE OR REPLACE FUNCTION metering.compare_stages(step interval, from_ts timestamptz,
                                                   to_ts timestamptz, points text[] = NULL)
RETURNS TABLE (point text, product text, ts timestamptz, raw_energy double precision,
               validated_energy double precision, difference double precision)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT p.point, p.product, collector.to_ts(c.start), c.raw / 60000, c.validated / 60000,
           (c.validated - c.raw) / 60000
    FROM collector.products_asked(step, from_ts, to_ts, points, NULL) p,
    LATERAL (
        SELECT t.start, max(complete.total) FILTER (WHERE stage = 'raw') AS raw,
               max(complete.total) FILTER (WHERE stage = 'validated') AS validated
        FROM unnest('{raw, validated}'::text[]) stage,
             LATERAL (SELECT array_agg(id) FROM unnest(p.ids, p.stages) s (id, its_stage)
                      WHERE its_stage = stage) chosen (ids),
             collector.stage_tallies(chosen.ids, p.bounds, NULL) t,
             LATERAL (SELECT CASE WHEN t.known = t.stop - t.start THEN t.total END) complete (total)
        GROUP BY t.start ORDER BY t.start
    ) c;
END;

COMMENT ON FUNCTION metering.compare_stages(interval, timestamptz, timestamptz, text[]) IS
    'The raw and the validated energy of each step, and validated minus raw. Each is NULL unless '
    'complete. Overrides are left out. Steps and bounds are as in energy().';
