-- The points, and the calls that asked for them.

CREATE OR REPLACE VIEW metering.points AS
SELECT p.point, l.name, l.site, coalesce(l.inverted, false) AS inverted,
       coalesce((ARRAY['active', 'silent', 'refused', 'left'])[f.best], 'active') AS state,
       coalesce(f.sources, '{import}') AS sources, l.max_power,
       coalesce(l.attributes, '{}') AS attributes
FROM (
    SELECT point FROM collector.follows
    WHERE state <> 'left' OR point NOT IN (SELECT point FROM collector.erasures WHERE lower_inf(steps))
    UNION
    SELECT point FROM collector.stored_steps s
    WHERE held_until IS NOT NULL
       OR (SELECT true FROM collector.replaced_values WHERE series_id = s.id LIMIT 1)
) p
LEFT JOIN collector.labels l USING (point)
LEFT JOIN (
    -- A repairing source is mostly quiet, so it knows less than the one that it repairs.
    SELECT point, array_agg(DISTINCT source) AS sources,
           min(array_position(ARRAY['active', 'silent', 'refused', 'left'], state))
               FILTER (WHERE repairs IS NULL) AS best
    FROM collector.follows JOIN collector.sources ON name = source
    GROUP BY point
) f USING (point);

COMMENT ON VIEW metering.points IS 'Every point that a source follows or that has values.';
COMMENT ON COLUMN metering.points.point IS 'The EIC code or PRM.';
COMMENT ON COLUMN metering.points.name IS 'Its name in the settings.';
COMMENT ON COLUMN metering.points.site IS 'Its site in the settings.';
COMMENT ON COLUMN metering.points.inverted IS
    'Whether its contract swaps injection and withdrawal. Every view has already applied this.';
COMMENT ON COLUMN metering.points.state IS
    'active, also for a point known from files alone. silent: no value for two hours. '
    'refused: outside the mandate. left: out of the perimeter or the settings.';
COMMENT ON COLUMN metering.points.sources IS
    'The sources that follow it, or {import} for a point known from files alone, even if they '
    'came to an inbox.';
COMMENT ON COLUMN metering.points.max_power IS 'kW in either direction, from the settings.';
COMMENT ON COLUMN metering.points.attributes IS 'The other columns of points_file, by heading.';

CREATE OR REPLACE VIEW metering.calls AS
SELECT source, started_at, duration, window_start, window_end, purpose, outcome, error_code,
       provider_call_id, request_id,
       (SELECT array_agg(point ORDER BY point)
        FROM collector.runs(c.points) numbers
        JOIN collector.point_numbers ON number >= lower(numbers) AND number < upper(numbers)
       ) AS points,
       error, reason
FROM collector.calls c;

COMMENT ON VIEW metering.calls IS 'Every call to a provider, and every failure to get a token.';
COMMENT ON COLUMN metering.calls.source IS 'The source that made the call.';
COMMENT ON COLUMN metering.calls.started_at IS 'When it left.';
COMMENT ON COLUMN metering.calls.duration IS 'How long the reply took.';
COMMENT ON COLUMN metering.calls.window_start IS 'The start of the range asked for.';
COMMENT ON COLUMN metering.calls.window_end IS 'The end of the range asked for, exclusive.';
COMMENT ON COLUMN metering.calls.purpose IS 'live, backfill, recheck, probe or request.';
COMMENT ON COLUMN metering.calls.outcome IS
    'ok, empty, throttled, unauthorized, refused, unreadable or failed.';
COMMENT ON COLUMN metering.calls.error_code IS 'The provider''s code, or else ours.';
COMMENT ON COLUMN metering.calls.provider_call_id IS 'The id that the provider''s hotline asks for.';
COMMENT ON COLUMN metering.calls.request_id IS 'The id that we gave the request.';
COMMENT ON COLUMN metering.calls.points IS
    'The points asked for. NULL for a whole perimeter, or if they were not recorded.';
COMMENT ON COLUMN metering.calls.error IS 'Why it brought nothing, in words.';
COMMENT ON COLUMN metering.calls.reason IS 'Why the planner of an RTE source made it, in words.';
