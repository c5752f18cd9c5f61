-- What we hold, what we lack and why, and what was asked.

-- The series that hold something. A source owes the products that it delivers: a file that shows
-- another one opens no gap. Until it has delivered any, it owes all that are known.
CREATE OR REPLACE VIEW collector.known_series AS
SELECT s.id, s.point, s.product, s.resolution, w.held, w.valued, w.settled,
       w.expected OR NOT bool_or(w.expected) OVER (PARTITION BY s.point, s.resolution) AS is_owed
FROM collector.series s
JOIN collector.watermarks w ON w.series_id = s.id AND w.held <> '{}';

-- A new point's past was never promised, so what expires of it before we come to it is no gap.
-- Nor is what expires within five minutes, since no call is made for that (rte.planning.policy.MARGIN).
CREATE OR REPLACE FUNCTION collector.first_owed(f collector.follows, forgotten integer)
RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN forgotten IS NULL THEN (f).since
            ELSE greatest((f).since, least((f).first_seen, lower((f).asked),
                                           forgotten + 5 + (f).resolution - 1))
       END / (f).resolution * (f).resolution;

-- The mature steps that each source answers for.
CREATE OR REPLACE VIEW collector.scopes AS
SELECT f.source, f.point, f.resolution, f.first_seen, f.asked, f.refused, f.presumed, src.reach,
       t.horizon,
       (int4multirange(int4range(least(t.first, f.until), f.until)) + f.requested)
           * int4multirange(int4range(NULL, t.last)) AS scope
FROM collector.follows f
JOIN collector.sources src ON src.name = f.source
LEFT JOIN collector.follows repaired
       ON (repaired.source, repaired.point, repaired.resolution)
        = (src.repairs, f.point, f.resolution)
LEFT JOIN collector.sources soap ON soap.name = src.repairs
CROSS JOIN LATERAL (SELECT collector.to_minute(collector.now()) AS minute) present
CROSS JOIN LATERAL (
    SELECT (present.minute - src.reach + f.resolution - 1) / f.resolution * f.resolution AS horizon,
           collector.first_owed(f, present.minute - src.reach) AS first,
           -- A repairing source answers only for what comes before the other's scope.
           least((present.minute - src.publication_delay) / f.resolution * f.resolution,
                 collector.first_owed(repaired, present.minute - soap.reach)) AS last
) t;

CREATE OR REPLACE VIEW metering.watermarks AS
SELECT s.point, s.product, s.resolution,
       collector.to_ts(lower(complete.run)) AS complete_from,
       collector.to_ts(upper(complete.run)) AS complete_until,
       collector.to_ts(upper(w.valued) - s.minutes) AS latest_ts
FROM collector.named_series s
JOIN collector.watermarks w ON w.series_id = s.id AND w.held <> '{}'
CROSS JOIN LATERAL (SELECT collector.to_minute(collector.now()) - 36 * 60) recent (start)
-- The first step at which a gap may yet be filled. Where a provider never forgets, that goes for
-- whatever is unread, and for what is doubtful for 36 hours.
CROSS JOIN LATERAL (
    SELECT coalesce(min(coalesce(c.horizon, least(recent.start,
                        lower(c.scope - c.asked - c.refused - w.settled)))), recent.start)
    FROM collector.scopes c WHERE (c.point, c.resolution) = (s.point, s.minutes)
) open (start)
-- The oldest run that could still grow, or else the last one.
LEFT JOIN LATERAL (
    SELECT run FROM unnest(w.settled) run WHERE upper(run) >= least(upper(w.settled), open.start)
    ORDER BY run LIMIT 1
) complete ON true;

COMMENT ON VIEW metering.watermarks IS 'How far each series is free of gaps.';
COMMENT ON COLUMN metering.watermarks.point IS 'The EIC code or PRM.';
COMMENT ON COLUMN metering.watermarks.product IS 'What is measured, with its direction.';
COMMENT ON COLUMN metering.watermarks.resolution IS 'The length of a step.';
COMMENT ON COLUMN metering.watermarks.complete_from IS
    'The start of the gap-free range. It moves past a gap that will no longer be filled.';
COMMENT ON COLUMN metering.watermarks.complete_until IS
    'The end of the gap-free range, exclusive. NULL if no step is settled.';
COMMENT ON COLUMN metering.watermarks.latest_ts IS 'The start of the newest step that has a value.';

-- unnest(), for a set that has few ranges. The planner expects a hundred of unnest() itself, and
-- would then find a query of the gaps costly enough to compile, which takes longer than running it.
CREATE OR REPLACE FUNCTION collector.runs(steps int4multirange) RETURNS SETOF int4range
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE ROWS 1 COST 1
AS 'BEGIN RETURN QUERY SELECT pg_catalog.unnest(steps); END';

-- The steps that each series lacks, by cause. This is the only place that decides a gap's cause.
-- The products are those that the point is known to have, or those presumed until it has shown any.
CREATE OR REPLACE VIEW collector.gap_steps AS
SELECT source, point, product, resolution, first_seen, reach, part.cause, part.steps
FROM (
    SELECT c.source, c.point, c.resolution, c.first_seen, c.reach, c.asked, c.refused,
           collector.named_product(coalesce(k.product, presumed.product), l.inverted) AS product,
           coalesce(k.valued, '{}') AS valued,
           c.scope - coalesce(k.settled, '{}') AS unsettled,
           int4multirange(int4range(c.horizon, NULL)) AS in_reach
    FROM collector.scopes c
    LEFT JOIN collector.labels l ON l.point = c.point
    LEFT JOIN collector.known_series k
           ON k.point = c.point AND k.resolution = c.resolution AND k.is_owed
    LEFT JOIN LATERAL (SELECT unnest(c.presumed) WHERE k.id IS NULL) presumed (product) ON true
    -- Unlike OFFSET 0, this keeps the sets from being worked out again for each cause and still
    -- lets a filter on the point or the source through.
    ORDER BY c.source
) series
CROSS JOIN LATERAL (VALUES
    ('refused',    unsettled * refused),
    ('expired',    unsettled - refused - in_reach),
    ('unread',     (unsettled - refused) * in_reach - asked),
    ('missing',    (unsettled - refused) * in_reach * asked - valued),
    ('incomplete', (unsettled - refused) * in_reach * asked * valued)
) part (cause, steps)
WHERE product IS NOT NULL AND NOT isempty(unsettled) AND NOT isempty(part.steps);

CREATE OR REPLACE VIEW metering.gaps AS
SELECT source, point, product, make_interval(mins => resolution) AS resolution,
       collector.to_ts(lower(gap)) AS gap_start,
       collector.to_ts(upper(gap)) AS gap_end,
       cause,
       collector.to_ts(lower(gap) + reach) AS expires_at
FROM collector.gap_steps, collector.runs(steps) gap;

COMMENT ON VIEW metering.gaps IS
    'The steps that should have been published by now, and that have no settled value.';
COMMENT ON COLUMN metering.gaps.source IS 'The source that answers for these steps.';
COMMENT ON COLUMN metering.gaps.point IS 'The EIC code or PRM.';
COMMENT ON COLUMN metering.gaps.product IS 'What is measured, with its direction.';
COMMENT ON COLUMN metering.gaps.resolution IS 'The length of a step.';
COMMENT ON COLUMN metering.gaps.gap_start IS 'The start of the first step.';
COMMENT ON COLUMN metering.gaps.gap_end IS 'The end of the last step, exclusive.';
COMMENT ON COLUMN metering.gaps.cause IS
    'unread: not asked for yet, or the provider is late. missing: the provider had no value. incomplete: '
    'its value is A05 or of unknown quality. refused: outside the mandate. '
    'expired: the provider has forgotten.';
COMMENT ON COLUMN metering.gaps.expires_at IS
    'When the provider forgets the first step. NULL if it never does.';

CREATE OR REPLACE VIEW metering.points AS
SELECT p.point, l.name, l.site, coalesce(l.inverted, false) AS inverted,
       coalesce((ARRAY['active', 'silent', 'refused', 'left'])[f.best], 'active') AS state,
       coalesce(f.sources, '{import}') AS sources
FROM (SELECT point FROM collector.follows UNION SELECT point FROM collector.series) p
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

CREATE OR REPLACE VIEW metering.calls AS
SELECT source, started_at, duration, window_start, window_end, purpose, outcome, error_code,
       provider_call_id, request_id,
       (SELECT array_agg(point ORDER BY point)
        FROM collector.runs(c.points) numbers
        JOIN collector.point_numbers ON number >= lower(numbers) AND number < upper(numbers)
       ) AS points,
       error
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
    'The points asked for. NULL for a whole perimeter, and for a call made by release 1.0.';
COMMENT ON COLUMN metering.calls.error IS 'Why it brought nothing, in words.';
