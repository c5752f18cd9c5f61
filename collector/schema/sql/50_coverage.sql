-- What we hold, what we lack and why, and what was asked.

-- It is seldom called. As a subquery, it would make a query of the gaps look worth compiling.
CREATE OR REPLACE FUNCTION collector.has_delivered(code text, step integer) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE COST 1 SECURITY DEFINER SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
    RETURN EXISTS (SELECT FROM collector.stored_steps
                   WHERE (point, resolution, stage) = (code, step, 'raw')
                     AND expected AND held_until IS NOT NULL);
END $$;

-- The raw series that a source owes: those that it delivers, so that a file which shows another
-- product opens no gap. Until it has delivered any, it owes all that are known.
CREATE OR REPLACE VIEW collector.owed_series AS
SELECT * FROM collector.stored_steps s
WHERE stage = 'raw' AND held_until IS NOT NULL
  AND (expected OR NOT collector.has_delivered(point, resolution));

CREATE OR REPLACE VIEW collector.erased_minutes AS
SELECT point, range_agg(steps) AS steps FROM collector.erasures GROUP BY point;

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
           * int4multirange(int4range(NULL, t.last)) - coalesce(erased.steps, '{}') AS scope
FROM collector.follows f
JOIN collector.sources src ON src.name = f.source
LEFT JOIN collector.follows repaired
       ON (repaired.source, repaired.point, repaired.resolution)
        = (src.repairs, f.point, f.resolution)
LEFT JOIN collector.erased_minutes erased ON erased.point = f.point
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
       collector.to_ts(s.valued_until - s.minutes) AS latest_ts
FROM (
    SELECT n.point, n.product, n.resolution, n.minutes, min(w.product) AS stored_product,
           int4range(min(held_from), max(held_until)) AS extent,
           range_agg(settled - coalesce(hidden, '{}')) AS settled,
           max(CASE WHEN hidden IS NULL THEN valued_until ELSE upper(valued - hidden) END)
               AS valued_until
    FROM collector.shown_series n JOIN collector.stored_steps w USING (id)
    WHERE held_until IS NOT NULL GROUP BY 1, 2, 3, 4
) s
-- A higher stage closes a gap, whatever its resolution.
CROSS JOIN LATERAL (
    SELECT s.settled + coalesce(range_agg(o.settled), '{}') * multirange(s.extent)
    FROM collector.stored_steps o
    WHERE (o.point, o.product) = (s.point, s.stored_product) AND o.stage <> 'raw'
      AND o.resolution <> s.minutes
) w (settled)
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
