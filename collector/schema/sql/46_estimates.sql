-- Energy with estimates: the strict tallies, plus a fill for the steps that they leave short.
--
-- A "short step" is a step, or a member's part of one, in which some minute is not known. Totals
-- are in thousandths of power × minutes, as in the tallies.

CREATE OR REPLACE FUNCTION collector.hold_minutes(hold interval) RETURNS integer
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE
AS $$
BEGIN
    IF (hold >= '0') IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = 'hold must be an interval of 0 or more';
    END IF;
    -- This is longer than any range, and leaves room in an integer.
    RETURN floor(least(extract(epoch FROM hold) / 60, 6e8));
END $$;

-- The values of one series that count and that cover some of the minutes [start, stop).
CREATE OR REPLACE FUNCTION collector.covering(series integer, minutes integer, start integer,
                                              stop integer, at timestamptz)
RETURNS TABLE (first integer, power double precision)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT collector.to_minute(ts), round(value * 1000)
    FROM collector.countable(series, minutes, start - minutes + 1, stop + minutes - 1, at);
END;

-- What can be estimated in the short steps of one product, which are given in order. A step in
-- which nothing can has no row.
CREATE OR REPLACE FUNCTION collector.fill(ids integer[], starts integer[], stops integer[],
                                          hold integer, at timestamptz)
RETURNS TABLE (start integer, total double precision, unsigned double precision, filled integer)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100
AS $$
DECLARE
    needed int4multirange;  -- the minutes whose values are read
    -- Runs of minutes that have one power and do not overlap, in order.
    firsts integer[];
    powers float8[];
    run_length integer;
    known int4multirange;   -- with several series, the minutes that the tallies count
    is_staged boolean;
BEGIN
    IF starts IS NULL THEN
        RETURN;
    END IF;
    -- A resolution that the meter has long left would only slow the rest down.
    SELECT array_agg(s.id), min(s.resolution), min(s.precedence) < max(s.precedence)
    INTO ids, run_length, is_staged
    FROM collector.stored_steps s
    WHERE s.id = ANY (ids)
      AND (at IS NOT NULL OR s.held && int4range(starts[1] - hold, stops[cardinality(stops)]));
    IF ids IS NULL THEN
        RETURN;
    END IF;

    -- Most holes come straight after a value, and need no search as far back as the hold.
    SELECT range_agg(int4range(lower(hole) - CASE WHEN NOT is_staged AND EXISTS (
               SELECT FROM collector.series s,
                           collector.covering(s.id, s.resolution, lower(hole) - 1, lower(hole), at)
               WHERE s.id = ANY (ids)) THEN 1 ELSE hold END, upper(hole)))
    INTO needed
    FROM unnest((SELECT range_agg(int4range(a, b)) FROM unnest(starts, stops) step (a, b))) hole;

    IF ids[2] IS NULL THEN
        SELECT array_agg(first), array_agg(power) INTO firsts, powers
        FROM (SELECT v.* FROM unnest(needed) part,
                              collector.covering(ids[1], run_length, lower(part), upper(part), at) v
              ORDER BY first) v;
    ELSE
        run_length := 1;
        SELECT array_agg(minute), array_agg(power) INTO firsts, powers
        FROM (SELECT DISTINCT ON (minute) minute, v.power
              FROM unnest(needed) part,
                   collector.stages(fill.ids, lower(part), upper(part), at) owner
                   JOIN collector.series s ON s.id = ANY (owner.ids),
                   collector.covering(s.id, s.resolution, lower(part), upper(part), at) v,
                   generate_series(v.first, v.first + s.resolution - 1) minute
              WHERE owner.minutes @> minute ORDER BY minute, s.resolution) v;
        SELECT range_agg(int4range(minute, minute + 1)) INTO known
        FROM unnest(starts, stops) step (a, b), collector.minute_powers(ids, a, b, at);
    END IF;

    -- Each run reaches to the next, or to the end of its hold, and is cut at the steps' bounds.
    RETURN QUERY
    SELECT starts[step], sum(power * minutes), sum(abs(power) * minutes), sum(minutes)::integer
    FROM (
        SELECT first, power, reach,
               generate_series(greatest(width_bucket(first, starts), 1),
                               width_bucket(reach - 1, starts)) AS step
        FROM unnest(firsts, powers, firsts[2:]) run (first, power, following),
             LATERAL (SELECT least(following, first + run_length + hold) AS reach) r
    ) piece,
    LATERAL (
        SELECT least(reach, stops[step]) - greatest(first, starts[step])
               - CASE WHEN first >= starts[step] AND first + run_length <= stops[step]
                       AND (ids[2] IS NULL OR known @> first) THEN run_length ELSE 0 END AS minutes
    ) estimated
    WHERE minutes > 0
    GROUP BY step;
END $$;

-- Each step of one product, in order. `total` is NULL if no minute is known or estimated, and
-- `unsigned` if none is estimated.
CREATE OR REPLACE FUNCTION collector.estimated_tallies(ids integer[], bounds integer[],
                                                       hold integer, at timestamptz)
RETURNS TABLE (start integer, total double precision, unsigned double precision,
               estimated integer, missing integer)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
    totals float8[];
    unknown integer[];
    short_starts integer[];
    short_stops integer[];
BEGIN
    SELECT array_agg(t.total), array_agg(t.stop - t.start - t.known),
           array_agg(t.start) FILTER (WHERE t.known < t.stop - t.start),
           array_agg(t.stop) FILTER (WHERE t.known < t.stop - t.start)
    INTO totals, unknown, short_starts, short_stops
    FROM collector.tallies(ids, bounds, at) t;
    RETURN QUERY
    SELECT t.start, coalesce(t.total + f.total, t.total, f.total), f.unsigned,
           coalesce(f.filled, 0), t.minutes - coalesce(f.filled, 0)
    FROM (SELECT unnest(trim_array(bounds, 1)), unnest(totals), unnest(unknown))
         t (start, total, minutes)
    -- Every fill has its step. But a full join, unlike a left one, is never a nested loop.
    FULL JOIN collector.fill(ids, short_starts, short_stops, hold, at) f ON f.start = t.start
    ORDER BY t.start;
END $$;

CREATE OR REPLACE FUNCTION metering.estimated_energy(step interval, from_ts timestamptz,
                                                     to_ts timestamptz, points text[] = NULL,
                                                     as_of timestamptz = NULL,
                                                     hold interval = '1 hour')
RETURNS TABLE (point text, product text, ts timestamptz, energy double precision,
               estimated_energy double precision, estimated_minutes integer,
               missing_minutes integer)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT p.point, p.product, collector.to_ts(t.start),
           CASE WHEN t.missing = 0 THEN t.total / 60000 END,
           coalesce(t.unsigned, 0) / 60000, t.estimated, t.missing
    FROM collector.products_asked(step, from_ts, to_ts, points, as_of) p,
         collector.estimated_tallies(p.ids, p.bounds, collector.hold_minutes(hold), as_of) t
    -- A bad hold is refused even if there is no point.
    WHERE collector.hold_minutes(hold) >= 0;
END;

COMMENT ON FUNCTION metering.estimated_energy(interval, timestamptz, timestamptz, text[],
                                              timestamptz, interval) IS
    'energy() with its holes filled: a value that straddles a boundary is spread over its minutes, '
    'and the last known power is held for at most hold. estimated_energy is the part that rests on '
    'this, without sign. energy is NULL unless missing_minutes is 0.';

CREATE OR REPLACE FUNCTION collector.estimated_net_energy(portfolio_name text, step interval,
                                                          from_ts timestamptz, to_ts timestamptz,
                                                          at timestamptz, hold integer)
RETURNS TABLE (ts timestamptz, partial_net_energy double precision,
               estimated_energy double precision, estimated_points text[], missing_points text[])
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off
AS $$
BEGIN
    RETURN QUERY
    SELECT collector.to_ts(step_start),
           (coalesce(net.total, 0) / 60000)::float8,
           (coalesce(net.unsigned, 0) / 60000)::float8,
           ARRAY(SELECT DISTINCT unnest(net.estimated) ORDER BY 1),
           ARRAY(SELECT DISTINCT unnest(net.missing) ORDER BY 1)
    FROM unnest(trim_array(collector.step_bounds(step, from_ts, to_ts), 1)) step_start
    FULL JOIN (
        SELECT CASE WHEN t.start = d.since THEN d.first_step ELSE t.start END AS step_start,
               sum(d.weight * t.total::bigint) AS total,
               sum(abs(d.weight) * t.unsigned::bigint) AS unsigned,
               array_agg(d.point) FILTER (WHERE t.estimated > 0) AS estimated,
               array_agg(d.point) FILTER (WHERE t.missing > 0) AS missing
        FROM collector.member_directions(portfolio_name, step, from_ts, to_ts, at) d,
             collector.estimated_tallies(d.ids, d.bounds, hold, at) t
        GROUP BY 1
    ) net USING (step_start)
    ORDER BY step_start;
END $$;

CREATE OR REPLACE FUNCTION metering.estimated_portfolio(name text, step interval,
                                                        from_ts timestamptz, to_ts timestamptz,
                                                        as_of timestamptz = NULL,
                                                        hold interval = '1 hour')
RETURNS TABLE (ts timestamptz, net_energy double precision, estimated_energy double precision,
               estimated_points text[], missing_points text[])
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT n.ts, CASE WHEN n.missing_points = '{}' THEN n.partial_net_energy END,
           n.estimated_energy, n.estimated_points, n.missing_points
    FROM collector.estimated_net_energy(name, step, from_ts, to_ts, as_of,
                                        collector.hold_minutes(hold)) n;
END;

COMMENT ON FUNCTION metering.estimated_portfolio(text, interval, timestamptz, timestamptz,
                                                 timestamptz, interval) IS
    'portfolio() with the estimates of estimated_energy(). estimated_energy is the part that rests '
    'on them, without sign, and estimated_points the members concerned. net_energy is NULL if '
    'missing_points names a member.';
