-- The net position of a group of points.

CREATE OR REPLACE FUNCTION collector.net_energy(portfolio_name text, step interval, from_ts timestamptz,
                                     to_ts timestamptz, at timestamptz)
RETURNS TABLE (ts timestamptz, known_net_energy double precision, missing_points text[])
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off
AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM collector.portfolios WHERE name = portfolio_name) THEN
        RAISE invalid_parameter_value USING MESSAGE = format(
            'there is no portfolio %L: metering.portfolios lists those of the settings',
            portfolio_name);
    END IF;
    RETURN QUERY
    WITH steps AS (SELECT * FROM collector.steps(step, from_ts, to_ts)),
    -- Each direction of each member. A member that has none still has a row, with no series.
    directions AS MATERIALIZED (
        SELECT m.point, d.ids, d.minutes,
               m.coefficient::numeric * CASE d.product WHEN 'active_injected' THEN 1 ELSE -1 END
                   AS weight,
               collector.to_minute(m.since) AS since, collector.to_minute(m.until) AS until
        FROM collector.members m
        LEFT JOIN LATERAL (
            SELECT n.product, array_agg(n.id) AS ids, min(n.minutes) AS minutes
            FROM collector.named_series n
            JOIN collector.series s USING (id)
            JOIN collector.watermarks w ON w.series_id = n.id
             AND (w.held <> '{}' OR at IS NOT NULL AND collector.was_emptied(n.id, at))
            WHERE n.point = m.point AND n.product LIKE 'active%'
              AND (at IS NULL OR s.created_at <= at)
            GROUP BY n.product
        ) d ON true
        WHERE m.portfolio = portfolio_name
    )
    SELECT collector.to_ts(s.start), (coalesce(net.total, 0) / 60000)::float8,
           coalesce(net.missing, '{}')
    FROM steps s, LATERAL (
        SELECT sum(d.weight * t.total::bigint) AS total,
               array_agg(DISTINCT d.point) FILTER (WHERE t.known < stop - start) AS missing
        -- A member that joins or leaves within the step counts for its part of it.
        FROM directions d,
             LATERAL (SELECT greatest(s.start, d.since), least(s.stop, d.until)) part (start, stop),
             collector.tally(d.ids, d.minutes, part.start, part.stop, at) t
        WHERE part.start < part.stop
    ) net
    ORDER BY s.start;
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

COMMENT ON FUNCTION metering.portfolio IS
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
