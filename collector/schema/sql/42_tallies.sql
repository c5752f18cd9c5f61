-- The sums that energy() and portfolio() rest on.
--
-- Sums are made in thousandths, which are whole numbers: the result is then exact, and the same in
-- whatever order the values are read. A "tally" is such a sum of power × minutes, with the minutes
-- that it covers and its highest power.
--
-- The private functions that read tables run with their owner's rights, and without JIT, whose
-- compiling takes longer than they do. A reader reaches them only through the public ones.

-- sum() of bigints gives a numeric, which takes longer to make than the sum itself.
CREATE OR REPLACE AGGREGATE collector.whole_sum(bigint) (SFUNC = int8pl, STYPE = bigint);

-- As collector.totals(), but decoded from the values that start in the minutes [start, stop).
CREATE OR REPLACE FUNCTION collector.decoded_totals(pack collector.packs, start integer,
                                                    stop integer)
RETURNS TABLE (total bigint, count bigint, peak bigint) LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT (pack).base * count(*) + (pack).scale * collector.whole_sum(field / (pack).marks),
           count(*), (pack).base + (pack).scale * (max(field) / (pack).marks)
    FROM (SELECT collector.field(pack, step) FROM collector.steps_in(pack, start, stop)
          OFFSET 0) fields (field)
    WHERE (pack).counted = (pack).marks OR field % (pack).marks < (pack).counted;
END;

-- The tally of each step, in order, from one series. Step n, from 1, is [bounds[n], bounds[n + 1]).
CREATE OR REPLACE FUNCTION collector.series_tallies(series integer, bounds integer[],
                                                    at timestamptz)
RETURNS TABLE (start integer, stop integer, total double precision, known integer,
               peak double precision)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
#variable_conflict use_column
DECLARE
    minutes integer := (SELECT resolution FROM collector.series s WHERE id = series);
    first integer := bounds[1];
    last integer := bounds[cardinality(bounds)];
    asked int4multirange := int4multirange(int4range(first, last));
    -- The hours that a bound splits.
    split int4multirange;
    -- The packs that hold versions received after `at`.
    too_new int4multirange := '{}';
BEGIN
    SELECT coalesce(range_agg(int4range(hour, hour + 60)), '{}') * asked INTO split
    FROM (SELECT DISTINCT bound / 60 * 60 FROM (SELECT unnest(bounds)) b (bound)
          WHERE bound % 60 <> 0) hours (hour);
    IF at IS NOT NULL THEN
        SELECT coalesce(range_agg(int4range(p.start, p.start + 360)), '{}') INTO too_new
        FROM collector.packs_of(series, first, last) p
        WHERE (SELECT last_received FROM collector.legends l
               WHERE l.start = p.start AND l.digest = p.legend) > at;
    END IF;
    RETURN QUERY
    -- A plain copy. PL/pgSQL's own form of an array would be copied at each search.
    WITH flat AS (SELECT bounds[:]),
    whole_hours AS (
        SELECT p.n, t.*
        FROM (
            SELECT p.*, (greatest(bounds[n] - p.start, 0) + 59) / 60 AS first_hour,
                   least(bounds[n + 1] - p.start, 360) / 60 AS last_hour
            FROM (SELECT *, generate_series(
                                width_bucket(greatest(p.start, first), (TABLE flat)),
                                width_bucket(least(p.start + 360, last) - 1, (TABLE flat))) AS n
                  FROM collector.packs_of(series, first, last) p
                  WHERE split <> asked AND (at IS NULL OR NOT too_new @> p.start)) p
            OFFSET 0
        ) p, collector.totals(ROW(base, scale, legend, series_id, p.start, resolution, width,
                                  counted, valued, held, marks, bits)::collector.packs,
                              first_hour, last_hour) t
        WHERE first_hour < last_hour
    ), split_hours AS (
        SELECT n, t.*
        FROM unnest(split - too_new) run,
             LATERAL (SELECT * FROM collector.packs_of(series, lower(run), upper(run)) OFFSET 0) p,
             LATERAL (SELECT lower(run), upper(run), generate_series(
                          width_bucket(greatest(p.start, lower(run)), (TABLE flat)),
                          width_bucket(least(p.start + 360, upper(run)) - 1, (TABLE flat)))
             ) steps (run_start, run_stop, n),
             collector.decoded_totals(ROW(p.*)::collector.packs, greatest(bounds[n], run_start),
                                      least(bounds[n + 1] - minutes + 1, run_stop)) t
    ), earlier_versions AS (
        SELECT width_bucket(v.minute, (TABLE flat)) AS n, (v.value * 1000)::bigint AS total,
               1 AS count, (v.value * 1000)::bigint AS peak
        FROM (
            SELECT v.*
            FROM unnest(too_new) run,
                 LATERAL (SELECT * FROM collector.packs_of(series, lower(run), upper(run))
                          OFFSET 0) p,
                 collector.unpack(ROW(p.*)::collector.packs, first, last) v
            UNION ALL
            SELECT collector.to_minute(ts), value, quality, receipt_id
            FROM collector.replaced_values
            WHERE replaced_at > at AND series_id = series
              AND ts >= collector.to_ts(first) AND ts < collector.to_ts(last)
        ) v, collector.received_by(v.receipt_id, at)
        WHERE at IS NOT NULL AND collector.counts(v.quality)
          AND v.minute + minutes <= bounds[width_bucket(v.minute, (TABLE flat)) + 1]
    ), unpacked AS (
        SELECT n, r.*
        FROM (SELECT generate_series(width_bucket(collector.to_minute(min(ts)), (TABLE flat)),
                                     width_bucket(collector.to_minute(max(ts)), (TABLE flat)))
              FROM collector.value_rows
              WHERE series_id = series AND ts >= collector.to_ts(first)
                AND ts < collector.to_ts(last)) steps (n),
             LATERAL (
                 SELECT collector.whole_sum((value * 1000)::bigint), count(*),
                        (max(value) * 1000)::bigint
                 FROM collector.value_rows, collector.received_by(receipt_id, at)
                 WHERE series_id = series AND ts >= collector.to_ts(bounds[n])
                   AND ts <= collector.to_ts(bounds[n + 1] - minutes) AND collector.counts(quality)
             ) r
    )
    -- Each step has an empty part too, which costs less than a join.
    SELECT bounds[n], bounds[n + 1],
           (collector.whole_sum(total) FILTER (WHERE count > 0) * minutes)::float8,
           coalesce(collector.whole_sum(count)::integer * minutes, 0),
           (max(peak) FILTER (WHERE count > 0))::float8 / 1000
    FROM (TABLE whole_hours UNION ALL TABLE split_hours UNION ALL TABLE earlier_versions
          UNION ALL TABLE unpacked
          UNION ALL SELECT generate_series(1, cardinality(bounds) - 1), NULL, 0, NULL) parts
    GROUP BY n ORDER BY n;
END $$;

-- The same from several resolutions of one stage. Only the steps that have more than one blend.
CREATE OR REPLACE FUNCTION collector.mixed_tallies(ids integer[], bounds integer[], at timestamptz)
RETURNS TABLE (start integer, stop integer, total double precision, known integer,
               peak double precision)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
    RETURN QUERY
    SELECT step.start, step.stop, tally.*
    FROM (
        SELECT t.start, t.stop, max(t.total) AS total, max(t.known) AS known, max(t.peak) AS peak,
               count(t.total) > 1 AS is_mixed
        FROM unnest(ids) id, collector.series_tallies(id, bounds, at) t
        GROUP BY 1, 2 ORDER BY 1
    ) step, LATERAL (
        SELECT step.total, step.known, step.peak WHERE NOT is_mixed
        UNION ALL
        SELECT * FROM collector.blend(ids, step.start, step.stop, at) WHERE is_mixed
    ) tally;
END $$;

CREATE OR REPLACE FUNCTION collector.stage_tallies(ids integer[], bounds integer[], at timestamptz)
RETURNS TABLE (start integer, stop integer, total double precision, known integer,
               peak double precision)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT * FROM collector.series_tallies(ids[1], bounds, at) WHERE ids[2] IS NULL
    UNION ALL
    SELECT * FROM collector.mixed_tallies(ids, bounds, at) WHERE ids[2] IS NOT NULL;
END;

-- The same from several stages. A step in which the stage changes is cut at the hours around that
-- change, which no value straddles. Only the piece that holds the change is blended by the minute.
CREATE OR REPLACE FUNCTION collector.staged_tallies(ids integer[], bounds integer[], at timestamptz)
RETURNS TABLE (start integer, stop integer, total double precision, known integer,
               peak double precision)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
#variable_conflict use_column
DECLARE
    first integer := bounds[1];
    last integer := bounds[cardinality(bounds)];
    sole integer[];
BEGIN
    SELECT s.ids INTO sole FROM collector.stages(staged_tallies.ids, first, last, at) s
    WHERE s.minutes @> int4range(first, last);
    IF FOUND THEN
        RETURN QUERY SELECT * FROM collector.stage_tallies(sole, bounds, at);
        RETURN;
    END IF;
    RETURN QUERY
    WITH flat AS (SELECT bounds[:]),
    stages AS (SELECT * FROM collector.stages(staged_tallies.ids, first, last, at)),
    edges AS (
        SELECT unnest(ARRAY[lower(run), upper(run)]) AS edge FROM stages, unnest(minutes) run
        EXCEPT SELECT unnest(bounds)
    ), cut AS (
        SELECT ARRAY(SELECT unnest(bounds)
                     UNION SELECT greatest(first, edge / 60 * 60) FROM edges
                     UNION SELECT least(last, (edge + 59) / 60 * 60) FROM edges ORDER BY 1) AS cuts
    ), pieces AS (
        SELECT t.start, t.total, t.known, t.peak
        FROM stages s, cut,
             collector.stage_tallies(s.ids, cuts[width_bucket(lower(s.minutes), cuts)
                                                 : width_bucket(upper(s.minutes) - 1, cuts) + 1],
                                     at) t
        WHERE s.minutes @> int4range(t.start, t.stop)
        UNION ALL
        SELECT cuts[n], b.*
        FROM cut, (SELECT DISTINCT width_bucket(edge, cuts) FROM edges, cut
                   WHERE edge % 60 <> 0) mixed (n),
             collector.blend(staged_tallies.ids, cuts[n], cuts[n + 1], at) b
        UNION ALL
        SELECT unnest(trim_array(bounds, 1)), NULL, 0, NULL
    )
    SELECT bounds[n], bounds[n + 1], sum(total), sum(known)::integer, max(peak)
    FROM (SELECT width_bucket(start, (TABLE flat)) AS n, * FROM pieces) p
    GROUP BY n ORDER BY n;
END $$;

-- The same from any series of one product. With none, no minute is known.
CREATE OR REPLACE FUNCTION collector.tallies(ids integer[], bounds integer[], at timestamptz)
RETURNS TABLE (start integer, stop integer, total double precision, known integer,
               peak double precision)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT * FROM collector.series_tallies(ids[1], bounds, at) WHERE ids[2] IS NULL
    UNION ALL
    SELECT * FROM collector.staged_tallies(ids, bounds, at) WHERE ids[2] IS NOT NULL;
END;
