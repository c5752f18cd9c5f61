-- estimated_portfolio() by quarter-hour, as a view.

-- One row for a portfolio's Paris day, with an element for each quarter-hour.
CREATE OR REPLACE FUNCTION collector.positions_of_day(portfolio_name text, day timestamptz)
RETURNS TABLE (totals double precision[], estimates double precision[], estimated text[],
               missing text[])
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 1 COST 10000 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET TimeZone = 'Europe/Paris'
AS $$
BEGIN
    RETURN QUERY
    SELECT array_agg(partial_net_energy), array_agg(estimated_energy),
           array_agg(estimated_points::text), array_agg(missing_points::text)
    FROM collector.estimated_net_energy(portfolio_name, '15 minutes', day, day + interval '1 day',
                                        NULL, 60);
END $$;

-- Each quarter-hour that passes a filter on ts looks up its day, through a cache. As in
-- packed_values, the planner uses the cache because the first OFFSET makes it expect few days.
-- Without the second, it would take calling the function again to be free.
CREATE OR REPLACE VIEW metering.positions AS
SELECT p.name AS portfolio, q.ts,
       CASE WHEN f.missing[d.place] = '{}' THEN f.totals[d.place] END AS net_energy,
       f.totals[d.place] AS partial_net_energy, f.estimates[d.place] AS estimated_energy,
       f.estimated[d.place]::text[] AS estimated_points, f.missing[d.place]::text[] AS missing_points
FROM collector.portfolios p
CROSS JOIN generate_series(
    (SELECT collector.to_ts(start / 15 * 15) FROM collector.stored_span),
    (SELECT greatest(collector.to_ts(stop - 1), collector.now()) FROM collector.stored_span),
    '15 minutes') q (ts)
CROSS JOIN LATERAL (
    SELECT day, (collector.to_minute(q.ts) - collector.to_minute(day)) / 15 + 1 AS place
    FROM date_trunc('day', q.ts, 'Europe/Paris') day OFFSET 0
) d
LEFT JOIN LATERAL (SELECT * FROM collector.positions_of_day(p.name, d.day) OFFSET 0) f ON true;

COMMENT ON VIEW metering.positions IS
    'estimated_portfolio() by quarter-hour, from the first stored value until now. Filter on ts.';
COMMENT ON COLUMN metering.positions.portfolio IS 'Its name.';
COMMENT ON COLUMN metering.positions.ts IS 'The start of the quarter-hour.';
COMMENT ON COLUMN metering.positions.net_energy IS
    'Injected minus withdrawn kWh, estimates included. NULL if missing_points names a member.';
COMMENT ON COLUMN metering.positions.partial_net_energy IS
    'The same, of the minutes that are known or estimated alone.';
COMMENT ON COLUMN metering.positions.estimated_energy IS
    'The part that rests on estimates, without sign.';
COMMENT ON COLUMN metering.positions.estimated_points IS 'The members that were estimated.';
COMMENT ON COLUMN metering.positions.missing_points IS
    'The members with a minute that is neither known nor estimated.';
