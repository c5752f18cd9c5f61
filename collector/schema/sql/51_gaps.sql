-- What we lack, and why. collector/schema/gaps.py says how old gaps are kept.

-- unnest(), for a set that has few ranges. The planner expects a hundred of unnest() itself, and
-- would then find a query of the gaps costly enough to compile, which takes longer than running it.
CREATE OR REPLACE FUNCTION collector.runs(steps int4multirange) RETURNS SETOF int4range
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE ROWS 1 COST 1
AS 'BEGIN RETURN QUERY SELECT pg_catalog.unnest(steps); END';

CREATE OR REPLACE FUNCTION collector.each(products text[]) RETURNS SETOF text
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE ROWS 1 COST 1
AS 'BEGIN RETURN QUERY SELECT pg_catalog.unnest(products); END';

CREATE OR REPLACE FUNCTION collector.minutes_in(steps int4multirange) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE COST 1
AS 'BEGIN RETURN (SELECT coalesce(sum(upper(run) - lower(run)), 0) FROM unnest(steps) run); END';

-- All that a point's gaps before a minute depend on. `series` names the state of their past.
CREATE OR REPLACE FUNCTION collector.signature(scope int4multirange, asked int4multirange,
    refused int4multirange, presumed text[], series text, until integer)
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN concat_ws(' ', scope * int4multirange(int4range(NULL, until)),
                 asked * int4multirange(int4range(NULL, until)),
                 refused * int4multirange(int4range(NULL, until)), presumed, series);

-- Each scope, with the minute up to which its list of old gaps holds, or 0.
CREATE OR REPLACE VIEW collector.listed_scopes AS
SELECT c.*, past.*, g.minutes AS listed_minutes, g.lost_values AS listed_losses,
       CASE WHEN g.until <= coalesce(past.past_until, g.until) AND g.signature = collector.signature(
                     c.scope, CASE WHEN c.reach IS NULL THEN c.asked END, c.refused, c.presumed,
                     past.series, g.until)
            THEN g.until ELSE 0 END AS listed_until
FROM collector.scopes c
LEFT JOIN collector.gap_lists g USING (source, point, resolution)
CROSS JOIN LATERAL (
    SELECT min(past_until) AS past_until,
           string_agg(concat_ws(',', id, past_version, expected, held_until IS NULL), ';' ORDER BY id)
               AS series
    FROM collector.stored_steps WHERE point = c.point
) past;

-- The steps that each product lacks and that are not listed, by cause. This is the only place that
-- decides a gap's cause. The products are those that the point is known to have, or those presumed
-- until it has shown any, in the provider's direction.
CREATE OR REPLACE VIEW collector.unlisted_gaps AS
SELECT source, point, product, resolution, first_seen, reach, part.cause, part.steps
FROM (
    SELECT c.source, c.point, c.resolution, c.first_seen, c.reach, c.asked, c.refused, k.product,
           k.valued, c.scope - k.settled - coalesce((
               SELECT range_agg(CASE WHEN c.listed_until < past_until THEN settled
                                     ELSE recent_settled END)
               FROM collector.stored_steps
               WHERE (point, product) = (c.point, k.product) AND stage <> 'raw'), '{}')
               - int4multirange(int4range(NULL, c.listed_until)) AS unsettled,
           int4multirange(int4range(c.horizon, NULL)) AS in_reach
    -- Unlike OFFSET 0, an ORDER BY keeps what a query gives from being worked out again at each
    -- use, and still lets a filter on the point or the source through.
    FROM (SELECT * FROM collector.listed_scopes ORDER BY source) c
    LEFT JOIN LATERAL (
        SELECT product,
               CASE WHEN c.listed_until < past_until THEN valued ELSE recent_valued END AS valued,
               CASE WHEN c.listed_until < past_until THEN settled ELSE recent_settled END AS settled
        FROM collector.owed_series s WHERE (s.point, s.resolution) = (c.point, c.resolution) OFFSET 0
    ) owed ON true
    CROSS JOIN LATERAL (
        SELECT owed.product, owed.valued, owed.settled WHERE owed.product IS NOT NULL
        UNION ALL
        SELECT presumed.product, '{}', '{}' FROM collector.each(c.presumed) presumed (product)
        WHERE owed.product IS NULL
    ) k
    ORDER BY c.source
) series
CROSS JOIN LATERAL (VALUES
    ('refused',    unsettled * refused),
    ('expired',    unsettled - refused - in_reach),
    ('unread',     (unsettled - refused) * in_reach - asked),
    ('missing',    (unsettled - refused) * in_reach * asked - valued),
    ('incomplete', (unsettled - refused) * in_reach * asked * valued)
) part (cause, steps)
WHERE NOT isempty(unsettled) AND NOT isempty(part.steps);

CREATE OR REPLACE VIEW metering.gaps AS
SELECT g.source, g.point, collector.named_product(g.product, l.inverted) AS product,
       make_interval(mins => g.resolution) AS resolution, gap_start, gap_end, cause,
       collector.to_ts(collector.to_minute(gap_start) + reach) AS expires_at
FROM (
    SELECT source, point, product, resolution, collector.to_ts(lower(gap)) AS gap_start,
           collector.to_ts(upper(gap)) AS gap_end, cause, reach
    FROM collector.unlisted_gaps, collector.runs(steps) gap
    UNION ALL
    SELECT source, point, product, resolution, gap_start, gap_end, cause, reach
    FROM collector.listed_gaps
    JOIN (SELECT * FROM collector.listed_scopes WHERE listed_until > 0 ORDER BY source) c
        USING (source, point, resolution),
    collector.each(products) product
) g
LEFT JOIN collector.labels l USING (point);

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


-- What a point lacks where no source answers for it: between its first and last stored steps, and
-- wherever a person has excluded a value. Totals need both directions of active power. Any other
-- product is looked for only on the days between its own first and last.
CREATE OR REPLACE FUNCTION collector.holes(code text, period int4multirange)
RETURNS TABLE (product text, resolution integer, cause text, steps int4multirange)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT product, resolution, part.cause, part.steps
    FROM (
        SELECT product, min(resolution) AS resolution,
               int4multirange(int4range(min(min(held_from)) OVER (), max(max(held_until)) OVER ()))
                   * period * int4multirange(CASE WHEN product LIKE 'active%' THEN '(,)' ELSE int4range(
                       collector.to_minute(date_trunc('day', collector.to_ts(min(held_from)),
                                                      'Europe/Paris')),
                       collector.to_minute(date_trunc('day', collector.to_ts(max(held_until) - 1),
                                                      'Europe/Paris')) + 1440) END)
                   - range_agg(CASE WHEN lower(period) < past_until THEN settled
                                    ELSE recent_settled END) AS unsettled,
               range_agg(CASE WHEN lower(period) < past_until THEN valued
                              ELSE recent_valued END * period) AS valued,
               coalesce(range_agg((held - valued) * period) FILTER (WHERE stage = 'manual'), '{}')
                   AS excluded
        FROM collector.stored_steps WHERE point = code AND held_until IS NOT NULL GROUP BY product
    ) s
    CROSS JOIN LATERAL (
        SELECT CASE WHEN isempty(unsettled) THEN unsettled ELSE unsettled - coalesce((
            SELECT range_agg(steps) FROM (
                SELECT c.scope + int4multirange(int4range(
                           least(coalesce(upper(c.scope), f.since), f.until), f.until))
                FROM collector.scopes c JOIN collector.follows f USING (source, point, resolution)
                WHERE point = code
                UNION ALL
                SELECT steps FROM collector.erased_minutes WHERE point = code
            ) others (steps)), '{}') END
        OFFSET 0
    ) own (lacking)
    CROSS JOIN LATERAL (VALUES ('missing', lacking - valued + excluded),
                               ('incomplete', lacking * valued - excluded)) part (cause, steps)
    WHERE NOT isempty(part.steps);
END;
