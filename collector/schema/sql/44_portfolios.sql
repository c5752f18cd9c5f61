-- The net position of a group of points.

-- The first minute at which a series has a version, now or as of a time. NULL if it has none.
CREATE OR REPLACE FUNCTION collector.first_minute(series integer, at timestamptz) RETURNS integer
LANGUAGE plpgsql STABLE PARALLEL SAFE SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
    unsearched int4multirange := (SELECT held FROM collector.stored_steps
                                  WHERE id = series AND at IS NOT NULL);
    length integer := 60;
    first timestamptz;
BEGIN
    IF at IS NULL THEN
        RETURN (SELECT held_from FROM collector.stored_steps WHERE id = series);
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

CREATE OR REPLACE FUNCTION collector.require_portfolio(portfolio_name text) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE
AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM collector.portfolios WHERE name = portfolio_name) THEN
        RAISE invalid_parameter_value USING MESSAGE = format(
            'there is no portfolio %L: metering.portfolios lists those of the settings',
            portfolio_name);
    END IF;
END $$;

-- The bounds of some steps, cut to [start, stop).
CREATE OR REPLACE FUNCTION collector.cut(bounds integer[], start integer, stop integer)
RETURNS integer[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN start || bounds[width_bucket(start, bounds) + 1 : width_bucket(stop - 1, bounds)] || stop;

-- Each direction that a member needs, with the bounds of the steps, cut to the time in which it
-- counts. That time begins at `since`, within the step that starts at `first_step`. A direction
-- that has no series has no `ids`, and so is missing.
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
    PERFORM collector.require_portfolio(portfolio_name);
    RETURN QUERY
    SELECT m.point, d.product, d.ids,
           m.coefficient::numeric * CASE d.product WHEN 'active_injected' THEN 1 ELSE -1 END,
           part.start, steps[width_bucket(part.start, steps)],
           collector.cut(steps, part.start, part.stop)
    FROM collector.members m
    LEFT JOIN LATERAL (
        -- Those that the point has ever had, and those that a source asks for.
        SELECT needed.product, array_agg(id) FILTER (WHERE id IS NOT NULL) AS ids
        FROM (
            SELECT n.product, n.id FROM collector.named_series n
            WHERE n.point = m.point AND n.product LIKE 'active%'
              AND collector.first_minute(n.id, at) IS NOT NULL
            UNION ALL
            SELECT collector.named_product(unnest(f.presumed), l.inverted), NULL
            FROM collector.follows f LEFT JOIN collector.labels l ON l.point = f.point
            WHERE f.point = m.point AND f.since < f.until
              AND (at IS NULL OR f.first_seen <= collector.to_minute(at))
        ) needed
        WHERE needed.product LIKE 'active\_' || coalesce(m.direction, '%')
        GROUP BY needed.product
    ) d ON true,
    LATERAL (SELECT greatest(steps[1], collector.to_minute(m.since)),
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

-- Each product of each member, with the minutes of the range in which it belongs.
CREATE OR REPLACE FUNCTION collector.member_products(portfolio_name text, step interval,
                                                     from_ts timestamptz, to_ts timestamptz)
RETURNS TABLE (point text, product text, ids integer[], minutes int4multirange, bounds integer[])
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 10 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off
AS $$
BEGIN
    bounds := collector.step_bounds(step, from_ts, to_ts);
    PERFORM collector.require_portfolio(portfolio_name);
    RETURN QUERY
    SELECT e.point, e.product, e.ids,
           range_agg(int4range(collector.to_minute(m.since), collector.to_minute(m.until)))
               * int4multirange(int4range(bounds[1], bounds[cardinality(bounds)])), bounds
    FROM collector.members m JOIN collector.energy_products e ON e.point = m.point
    WHERE m.portfolio = portfolio_name AND e.product LIKE '%' || coalesce(m.direction, '')
    GROUP BY 1, 2, 3 ORDER BY 1, 2;
END $$;

CREATE OR REPLACE FUNCTION metering.member_energy(name text, step interval, from_ts timestamptz,
                                                  to_ts timestamptz)
RETURNS TABLE (point text, product text, ts timestamptz, energy double precision,
               known_energy double precision, mean_power double precision,
               max_power double precision, known_minutes integer, expected_minutes integer)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT p.point, p.product, collector.to_ts(part.start), f.*
    FROM collector.member_products(name, step, from_ts, to_ts) p,
    LATERAL (
        SELECT CASE t.start WHEN lower(run) THEN p.bounds[width_bucket(t.start, p.bounds)]
                            ELSE t.start END AS start,
               sum(t.total) AS total, sum(t.known)::integer AS known, max(t.peak) AS peak,
               sum(t.stop - t.start)::integer AS expected
        FROM unnest(p.minutes) run,
             LATERAL (SELECT collector.cut(p.bounds, lower(run), upper(run)) OFFSET 0) c (bounds),
             collector.tallies(p.ids, c.bounds, NULL) t
        GROUP BY 1 ORDER BY 1
    ) part, collector.figures(part.total, part.known, part.peak, part.expected) f;
END;

COMMENT ON FUNCTION metering.member_energy(text, interval, timestamptz, timestamptz) IS
    'energy() for the members of a portfolio, over the part of each step in which they belong to '
    'it. No coefficient is applied.';

CREATE OR REPLACE VIEW metering.portfolios AS
SELECT p.name, m.point, m.coefficient, m.since AS from_ts, m.until AS to_ts, m.direction, m.via
FROM collector.portfolios p
LEFT JOIN collector.members m ON m.portfolio = p.name;

COMMENT ON VIEW metering.portfolios IS 'The points of each portfolio, nested ones included.';
COMMENT ON COLUMN metering.portfolios.name IS 'The name that portfolio() takes.';
COMMENT ON COLUMN metering.portfolios.point IS 'The member. NULL if the portfolio has none.';
COMMENT ON COLUMN metering.portfolios.coefficient IS 'What its net energy is multiplied by.';
COMMENT ON COLUMN metering.portfolios.from_ts IS 'When it joins. NULL: from the start.';
COMMENT ON COLUMN metering.portfolios.to_ts IS 'When it leaves, exclusive. NULL: never.';
COMMENT ON COLUMN metering.portfolios.direction IS
    'withdrawn or injected, if only that one counts. NULL: all that the point has.';
COMMENT ON COLUMN metering.portfolios.via IS 'The included portfolio that brings it, if any.';
