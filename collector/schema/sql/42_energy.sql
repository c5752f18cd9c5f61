-- Energy per step.
--
-- Sums are made in thousandths, which are whole numbers: the result is then exact, and the same in
-- whatever order the values are read. A "tally" is such a sum of power × minutes, with the minutes
-- that it covers and its highest power.
--
-- The private functions that read tables run with their owner's rights, and without JIT, whose
-- compiling takes longer than they do. A reader reaches them only through the public ones.

-- Whether a number of this quality counts: collector.model.values.SETTLING. An unknown code does not.
CREATE OR REPLACE FUNCTION collector.counts(quality text) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(quality = ANY ('{A04, A03, A01, A06, A07}'), true);

-- Whether a version had been received by a time. With no time, every version has.
CREATE OR REPLACE FUNCTION collector.received_by(receipt integer, at timestamptz)
RETURNS TABLE (received boolean) LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT true
    WHERE at IS NULL OR (SELECT received_at FROM collector.receipts WHERE id = receipt) <= at;
END;

-- The values of one series that lie within [start, stop) and count, now or as of a time.
CREATE OR REPLACE FUNCTION collector.countable(series integer, minutes integer, start integer,
                                               stop integer, at timestamptz)
RETURNS TABLE (ts timestamptz, value double precision)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT v.ts, v.value
    FROM (
        SELECT * FROM collector.values_of(series, start, stop - minutes + 1)
        UNION ALL
        SELECT o.ts, o.value, o.quality, o.receipt_id FROM collector.replaced_values o
        WHERE at IS NOT NULL AND o.replaced_at > at AND o.series_id = series
          AND o.ts BETWEEN collector.to_ts(start) AND collector.to_ts(stop - minutes)
    ) v, collector.received_by(v.receipt_id, at)
    WHERE collector.counts(v.quality);
END;

-- The power that counts at each minute of a step, where a product has several resolutions. From the
-- finest up, each value takes over its minutes, unless finer values tile them exactly.
CREATE OR REPLACE FUNCTION collector.minute_powers(ids integer[], start integer, stop integer,
                                                   at timestamptz)
RETURNS double precision[] LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
    -- For each minute of the step: the power that counts, and the bounds of the value it is from.
    powers float8[] := array_fill(NULL::float8, ARRAY[stop - start], ARRAY[start]);
    firsts integer[] := array_fill(NULL::integer, ARRAY[stop - start], ARRAY[start]);
    lasts  integer[] := firsts;
    first integer;
    last integer;
    power float8;
    tiled_until integer;
BEGIN
    FOR first, last, power IN
        SELECT collector.to_minute(v.ts), collector.to_minute(v.ts) + s.resolution - 1, v.value
        FROM unnest(ids) id JOIN collector.series s USING (id),
             LATERAL (SELECT * FROM collector.countable(s.id, s.resolution, start, stop, at)
                      OFFSET 0) v
        ORDER BY s.resolution
    LOOP
        tiled_until := first;
        WHILE tiled_until <= last AND firsts[tiled_until] = tiled_until LOOP
            tiled_until := lasts[tiled_until] + 1;
        END LOOP;
        CONTINUE WHEN tiled_until = last + 1;
        FOR minute IN least(firsts[first], first) .. greatest(lasts[last], last) LOOP
            IF minute BETWEEN first AND last THEN
                powers[minute] := power; firsts[minute] := first; lasts[minute] := last;
            ELSE
                powers[minute] := NULL; firsts[minute] := NULL; lasts[minute] := NULL;
            END IF;
        END LOOP;
    END LOOP;
    RETURN powers;
END $$;

-- The tally of such a step.
CREATE OR REPLACE FUNCTION collector.blend(ids integer[], start integer, stop integer,
                                           at timestamptz)
RETURNS TABLE (total double precision, known integer, peak double precision)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT sum((power * 1000)::bigint)::bigint::float8, count(power)::integer, max(power)
    FROM unnest(collector.minute_powers(ids, start, stop, at)) power;
END;

-- The tallies of one series, in thousandths, for the steps that have any. Step n, from 1, is
-- [bounds[n], bounds[n + 1]). Whole hours come from the totals of packs, and the rest from values.
CREATE OR REPLACE FUNCTION collector.series_tallies(series integer, minutes integer,
                                                    bounds integer[], at timestamptz)
RETURNS TABLE (number integer, total bigint, known integer, peak bigint)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100
AS $$
DECLARE
    first integer := bounds[1];
    last integer := bounds[cardinality(bounds)];
    -- The packed hours whose totals do not serve.
    split int4multirange := (SELECT coalesce(range_agg(int4range(hour, hour + 60)), '{}')
                             FROM (SELECT DISTINCT bound / 60 * 60 FROM unnest(bounds) bound
                                   WHERE bound % 60 <> 0) hours (hour));
    -- Those of them that hold versions received after `at`.
    too_new int4multirange := '{}';
BEGIN
    IF at IS NOT NULL THEN
        SELECT coalesce(range_agg(int4range(p.start, p.start + 360)), '{}') INTO too_new
        FROM collector.packs_of(series, first, last) p
        WHERE (SELECT last_received FROM collector.legends l
               WHERE l.start = p.start AND l.digest = p.legend) > at;
    END IF;
    RETURN QUERY
    SELECT n, sum(t.total)::bigint * minutes, sum(t.count)::integer * minutes, max(t.peak)
    FROM (
        SELECT width_bucket(h.hour, bounds), h.total, h.count, h.peak
        FROM collector.packs_of(series, first, last) p,
             collector.hour_totals(ROW(p.*)::collector.packs) h
        WHERE split <> int4multirange(int4range(first, last)) AND NOT too_new @> p.start
          AND h.hour >= first AND h.hour < last AND NOT split @> h.hour
          AND (p.counted = p.marks OR h.count > 0)
        UNION ALL
        SELECT width_bucket(s.minute, bounds), v.thousandths, 1, v.thousandths
        FROM unnest((split - too_new) * int4multirange(int4range(first, last))) run,
             LATERAL (SELECT * FROM collector.packs_of(series, lower(run), upper(run)) OFFSET 0) p,
             collector.steps_in(ROW(p.*)::collector.packs, lower(run), upper(run)) s,
             collector.decode(ROW(p.*)::collector.packs, s.step) v
        WHERE v.is_counted
          AND (minutes = 1 OR s.minute + minutes <= bounds[width_bucket(s.minute, bounds) + 1])
        UNION ALL
        SELECT width_bucket(v.minute, bounds), (v.value * 1000)::bigint, 1, (v.value * 1000)::bigint
        FROM (
            SELECT v.* FROM unnest(too_new) run,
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
          AND v.minute + minutes <= bounds[width_bucket(v.minute, bounds) + 1]
        UNION ALL
        SELECT n, r.*
        FROM (SELECT width_bucket(collector.to_minute(min(ts)), bounds),
                     width_bucket(collector.to_minute(max(ts)), bounds)
              FROM collector.value_rows
              WHERE series_id = series AND ts >= collector.to_ts(first)
                AND ts < collector.to_ts(last)) unpacked (first_step, last_step),
             generate_series(first_step, last_step) n,
             LATERAL (
                 SELECT sum((value * 1000)::bigint)::bigint, count(*)::integer,
                        (max(value) * 1000)::bigint
                 FROM collector.value_rows, collector.received_by(receipt_id, at)
                 WHERE series_id = series AND ts >= collector.to_ts(bounds[n])
                   AND ts <= collector.to_ts(bounds[n + 1] - minutes) AND collector.counts(quality)
                 HAVING count(*) > 0
             ) r
    ) t (n, total, count, peak)
    GROUP BY n;
END $$;

-- The tally of each step, in order, from a product's series. With none, no minute is known.
CREATE OR REPLACE FUNCTION collector.tallies(ids integer[], bounds integer[], at timestamptz)
RETURNS TABLE (start integer, stop integer, total double precision, known integer,
               peak double precision)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
    steps integer := cardinality(bounds) - 1;
    totals float8[] := array_fill(NULL::float8, ARRAY[steps]);
    knowns integer[] := array_fill(0, ARRAY[steps]);
    peaks float8[] := totals;
    n integer;
BEGIN
    -- A long array may come compressed, and would be unpacked at each use.
    bounds := bounds[:];
    FOR n, total, known, peak IN
        SELECT t.number, t.total::float8, t.known, t.peak::float8 / 1000
        FROM collector.series s, collector.series_tallies(s.id, s.resolution, bounds, at) t
        WHERE s.id = ANY (ids)
    LOOP
        IF knowns[n] > 0 THEN
            SELECT * INTO total, known, peak FROM collector.blend(ids, bounds[n], bounds[n + 1], at);
        END IF;
        totals[n] := total; knowns[n] := known; peaks[n] := peak;
    END LOOP;
    RETURN QUERY
    SELECT unnest(bounds[:steps]), unnest(bounds[2:]), unnest(totals), unnest(knowns), unnest(peaks);
END $$;

-- The columns that analysts see, from a tally.
CREATE OR REPLACE FUNCTION collector.figures(total double precision, known integer,
                                             peak double precision, expected integer)
RETURNS TABLE (energy double precision, known_energy double precision, mean_power double precision,
               max_power double precision, known_minutes integer, expected_minutes integer)
LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT CASE WHEN known = expected THEN total / 60000 END, coalesce(total, 0) / 60000,
           total / (nullif(known, 0) * 1000), peak, known, expected;
END;

-- Each product of the points asked for, or of all, with its series and the bounds of the steps.
CREATE OR REPLACE FUNCTION collector.products_asked(step interval, from_ts timestamptz,
                                                    to_ts timestamptz, points text[],
                                                    at timestamptz)
RETURNS TABLE (point text, product text, ids integer[], bounds integer[])
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 10 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off
AS $$
BEGIN
    bounds := collector.step_bounds(step, from_ts, to_ts);
    FOR point IN
        SELECT DISTINCT code FROM unnest(points) code
        WHERE NOT EXISTS (SELECT FROM collector.series s WHERE s.point = code)
    LOOP
        RAISE NOTICE 'there is no value for the point %: metering.points lists the known ones',
            quote_nullable(point);
    END LOOP;
    RETURN QUERY
    SELECT s.point, s.product, array_agg(s.id), bounds
    FROM collector.named_series s JOIN collector.watermarks w ON w.series_id = s.id
    WHERE (points IS NULL OR s.point = ANY (points)) AND s.product <> 'voltage'
      -- A series that a replay has emptied still had its values at an earlier time.
      AND (w.held <> '{}' OR at IS NOT NULL AND (
              SELECT true FROM collector.replaced_values
              WHERE series_id = s.id AND replaced_at > at LIMIT 1))
    GROUP BY 1, 2 ORDER BY 1, 2;
END $$;

-- It is inlined, so a filter on the point or the product saves the work for the others.
CREATE OR REPLACE FUNCTION metering.energy(step interval, from_ts timestamptz, to_ts timestamptz,
                                           points text[] = NULL, as_of timestamptz = NULL)
RETURNS TABLE (point text, product text, ts timestamptz, energy double precision,
               known_energy double precision, mean_power double precision,
               max_power double precision, known_minutes integer, expected_minutes integer)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT p.point, p.product, collector.to_ts(t.start), f.*
    FROM collector.products_asked(step, from_ts, to_ts, points, as_of) p,
         collector.tallies(p.ids, p.bounds, as_of) t,
         collector.figures(t.total, t.known, t.peak, t.stop - t.start) f;
END;

COMMENT ON FUNCTION metering.energy(interval, timestamptz, timestamptz, text[], timestamptz) IS
    'kWh or kvarh for each point, product and step in [from_ts, to_ts). A step is whole minutes '
    'that divide an hour, or 1 day, 1 week or 1 month in Paris. The columns are those of '
    'quarter_hours: energy is NULL unless every minute of the step is known.';
