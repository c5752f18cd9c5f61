-- The net position of a group of points.

-- The first minute at which a series has a version, now or as of a time. NULL if it has none.
CREATE OR REPLACE FUNCTION collector.first_minute(series integer, at timestamptz) RETURNS integer
LANGUAGE plpgsql STABLE PARALLEL SAFE SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
    unsearched int4multirange := (SELECT held FROM collector.watermarks WHERE series_id = series);
    length integer := 60;
    first timestamptz;
BEGIN
    IF at IS NULL THEN
        RETURN lower(unsearched);
    ELSIF at < (SELECT created_at FROM collector.series s WHERE id = series) THEN
        RETURN NULL;
    END IF;
    -- The oldest values are nearly always the first received, unless a backfill came later.
    WHILE first IS NULL AND unsearched <> '{}' LOOP
        SELECT min(v.ts) INTO first
        FROM collector.values_of(series, lower(unsearched), lower(unsearched) + length) v,
             collector.received_by(v.receipt_id, at);
        unsearched := unsearched - int4multirange(int4range(NULL, lower(unsearched) + length));
        length := length * 2;
    END LOOP;
    RETURN collector.to_minute(least(first, (
        SELECT min(v.ts) FROM collector.replaced_values v, collector.received_by(v.receipt_id, at)
        WHERE v.series_id = series AND v.replaced_at > at AND v.ts < coalesce(first, 'infinity'))));
END $$;

-- Each direction of each member, with the bounds of the steps, cut to the time in which it counts.
-- That time begins at `since`, within the step that starts at `first_step`.
CREATE OR REPLACE FUNCTION collector.member_directions(portfolio_name text, step interval,
                                                       from_ts timestamptz, to_ts timestamptz,
                                                       at timestamptz)
RETURNS TABLE (point text, product text, ids integer[], weight numeric, since integer,
               first_step integer, bounds integer[])
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 10 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
    steps integer[] := collector.step_bounds(step, from_ts, to_ts);
BEGIN
    IF NOT EXISTS (SELECT FROM collector.portfolios WHERE name = portfolio_name) THEN
        RAISE invalid_parameter_value USING MESSAGE = format(
            'there is no portfolio %L: metering.portfolios lists those of the settings',
            portfolio_name);
    END IF;
    RETURN QUERY
    SELECT m.point, d.product, d.ids,
           m.coefficient::numeric * CASE d.product WHEN 'active_injected' THEN 1 ELSE -1 END,
           part.start, steps[width_bucket(part.start, steps)],
           part.start || steps[width_bucket(part.start, steps) + 1
                               : width_bucket(part.stop - 1, steps)] || part.stop
    FROM collector.members m
    LEFT JOIN LATERAL (
        -- A direction that starts after the other counts as 0 until then. Before both, the member
        -- is missing.
        SELECT n.product, array_agg(n.id) AS ids,
               nullif(min(first), min(min(first)) OVER ()) AS later_start
        FROM collector.named_series n, collector.first_minute(n.id, at) first
        WHERE n.point = m.point AND n.product LIKE 'active%' AND first IS NOT NULL
        GROUP BY n.product
    ) d ON true,
    LATERAL (SELECT greatest(steps[1], collector.to_minute(m.since), d.later_start),
                    least(steps[cardinality(steps)], collector.to_minute(m.until))
    ) part (start, stop)
    WHERE m.portfolio = portfolio_name AND part.start < part.stop;
END $$;

CREATE OR REPLACE FUNCTION collector.net_energy(portfolio_name text, step interval,
                                                from_ts timestamptz, to_ts timestamptz,
                                                at timestamptz)
RETURNS TABLE (ts timestamptz, known_net_energy double precision, missing_points text[])
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
    RETURN QUERY
    SELECT collector.to_ts(step_start), (coalesce(net.total, 0) / 60000)::float8,
           CASE WHEN net.missing IS NULL THEN '{}'
                ELSE ARRAY(SELECT DISTINCT unnest(net.missing) ORDER BY 1) END
    FROM unnest(trim_array(collector.step_bounds(step, from_ts, to_ts), 1)) step_start
    -- A full join runs both sides even if one is empty, so a wrong name is always refused.
    FULL JOIN (
        SELECT CASE t.start WHEN d.since THEN d.first_step ELSE t.start END AS step_start,
               sum(d.weight * t.total::bigint) AS total,
               array_agg(d.point) FILTER (WHERE t.known < t.stop - t.start) AS missing
        FROM collector.member_directions(portfolio_name, step, from_ts, to_ts, at) d,
             collector.tallies(d.ids, d.bounds, at) t
        GROUP BY 1
    ) net USING (step_start)
    ORDER BY step_start;
END $$;

CREATE OR REPLACE FUNCTION metering.portfolio(name text, step interval, from_ts timestamptz, to_ts timestamptz,
                                   as_of timestamptz = NULL)
RETURNS TABLE (ts timestamptz, net_energy double precision, known_net_energy double precision,
               missing_points text[])
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT n.ts, CASE WHEN n.missing_points = '{}' THEN n.known_net_energy END, n.known_net_energy,
           n.missing_points
    FROM collector.net_energy(name, step, from_ts, to_ts, as_of) n;
END;

COMMENT ON FUNCTION metering.portfolio(text, interval, timestamptz, timestamptz, timestamptz) IS
    'Injected minus withdrawn active kWh for each step, summed over the members by their '
    'coefficients. net_energy is NULL if any member lacks a minute, and missing_points names them. '
    'known_net_energy sums what is known. Steps and bounds are as in energy().';

CREATE OR REPLACE VIEW metering.portfolios AS
SELECT p.name, m.point, m.coefficient, m.since AS from_ts, m.until AS to_ts
FROM collector.portfolios p
LEFT JOIN collector.members m ON m.portfolio = p.name;

COMMENT ON VIEW metering.portfolios IS 'The members of each portfolio in the settings.';
COMMENT ON COLUMN metering.portfolios.name IS 'The name that portfolio() takes.';
COMMENT ON COLUMN metering.portfolios.point IS 'The member. NULL if the portfolio has none.';
COMMENT ON COLUMN metering.portfolios.coefficient IS 'What its net energy is multiplied by.';
COMMENT ON COLUMN metering.portfolios.from_ts IS 'When it joins. NULL: from the start.';
COMMENT ON COLUMN metering.portfolios.to_ts IS 'When it leaves, exclusive. NULL: never.';
