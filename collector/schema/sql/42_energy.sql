-- Energy per step.
--
-- Sums are made in thousandths, which are whole numbers: the result is then exact, and the same in
-- whatever order the values are read. A "tally" is such a sum of power × minutes, with the minutes
-- that it covers and its highest power.
--
-- The private functions that read tables run with their owner's rights, and without JIT, whose
-- compiling takes longer than they do. A reader reaches them only through the public ones.

-- Whether a series that holds nothing did at a time, before a replay took its values back.
CREATE OR REPLACE FUNCTION collector.was_emptied(series integer, at timestamptz) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE
RETURN EXISTS (SELECT FROM collector.replaced_values WHERE series_id = series AND replaced_at > at);

-- The values of one series that count in a step, now or as of a time.
CREATE OR REPLACE FUNCTION collector.countable(series integer, minutes integer, start integer, stop integer,
                                    at timestamptz)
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
    ) v
    WHERE v.quality IS DISTINCT FROM 'A05'
      AND (at IS NULL
           OR (SELECT received_at FROM collector.receipts WHERE id = v.receipt_id) <= at);
END;

-- The tally of one step where a product has several resolutions. From the finest up, each value
-- takes over its minutes, unless finer values tile them exactly.
CREATE OR REPLACE FUNCTION collector.blend(ids integer[], start integer, stop integer, at timestamptz,
                                OUT total double precision, OUT known integer,
                                OUT peak double precision)
LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER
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
        WHERE v.value IS NOT NULL ORDER BY s.resolution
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
    SELECT sum(round(p * 1000)), count(p), max(p) INTO total, known, peak FROM unnest(powers) p;
END $$;

-- The tally of one step, from a product's series. With none, no minute is known.
CREATE OR REPLACE FUNCTION collector.tally(ids integer[], minutes integer, start integer, stop integer,
                                at timestamptz)
RETURNS TABLE (total double precision, known integer, peak double precision)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT sum(round(value * 1000)) * minutes, coalesce(count(value)::integer * minutes, 0),
           max(value)
    FROM collector.countable(ids[1], minutes, start, stop, at)
    HAVING ids[2] IS NULL
    UNION ALL
    SELECT * FROM collector.blend(ids, start, stop, at) WHERE ids[2] IS NOT NULL;
END;

-- The columns that analysts see, from a tally.
CREATE OR REPLACE FUNCTION collector.figures(total double precision, known integer, peak double precision,
                                  expected integer)
RETURNS TABLE (energy double precision, known_energy double precision, mean_power double precision,
               max_power double precision, known_minutes integer, expected_minutes integer)
LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT CASE WHEN known = expected THEN total / 60000 END, coalesce(total, 0) / 60000,
           total / (nullif(known, 0) * 1000), peak, known, expected;
END;

CREATE OR REPLACE FUNCTION collector.point_energy(code text, step interval, from_ts timestamptz,
                                       to_ts timestamptz, at timestamptz)
RETURNS TABLE (product text, ts timestamptz, total double precision, known integer,
               peak double precision, expected integer)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
    -- A resolution with nothing in the range needs no blending. But it may have had something then.
    asked int4range := int4range(collector.to_minute(from_ts), collector.to_minute(to_ts));
    ids integer[];
    minutes integer;
BEGIN
    FOR product, ids, minutes IN
        SELECT s.product, array_agg(s.id) FILTER (WHERE w.held && asked OR at IS NOT NULL),
               min(s.minutes) FILTER (WHERE w.held && asked OR at IS NOT NULL)
        FROM collector.named_series s
        JOIN collector.watermarks w ON w.series_id = s.id
         AND (w.held <> '{}' OR at IS NOT NULL AND collector.was_emptied(s.id, at))
        WHERE s.point = code AND s.product <> 'voltage'
        GROUP BY 1 ORDER BY 1
    LOOP
        RETURN QUERY
        SELECT product, collector.to_ts(start), t.*, stop - start
        FROM collector.steps(step, from_ts, to_ts),
             collector.tally(ids, minutes, start, stop, at) t;
    END LOOP;
END $$;

-- The points asked for, or all. Bad arguments are refused even if there are none.
CREATE OR REPLACE FUNCTION collector.points_asked(step interval, from_ts timestamptz, to_ts timestamptz,
                                       points text[])
RETURNS SETOF text LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 10 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
    PERFORM collector.steps(step, from_ts, to_ts);
    RETURN QUERY
    SELECT DISTINCT point FROM collector.series WHERE points IS NULL OR point = ANY (points)
    ORDER BY 1;
END $$;

-- It is inlined, so a filter on the point saves the work for the others.
CREATE OR REPLACE FUNCTION metering.energy(step interval, from_ts timestamptz, to_ts timestamptz,
                                points text[] = NULL, as_of timestamptz = NULL)
RETURNS TABLE (point text, product text, ts timestamptz, energy double precision,
               known_energy double precision, mean_power double precision,
               max_power double precision, known_minutes integer, expected_minutes integer)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT code, e.product, e.ts, f.*
    FROM collector.points_asked(step, from_ts, to_ts, points) code,
         collector.point_energy(code, step, from_ts, to_ts, as_of) e,
         collector.figures(e.total, e.known, e.peak, e.expected) f;
END;

COMMENT ON FUNCTION metering.energy IS
    'kWh or kvarh for each point, product and step in [from_ts, to_ts). A step is whole minutes '
    'that divide an hour, or 1 day, 1 week or 1 month in Paris. The columns are those of '
    'quarter_hours: energy is NULL unless every minute of the step is known.';
