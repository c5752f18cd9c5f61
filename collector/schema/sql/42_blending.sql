-- Which values count towards energy, and how several series of one product blend.

-- Whether a number of this quality counts, as in collector.model.values.SETTLING.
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
    SELECT ts, value FROM collector.versions_at(series, start, stop - minutes + 1, at)
    WHERE collector.counts(quality);
END;

-- The power that counts at each minute of a step, among the resolutions of one stage. From the
-- finest up, each value takes over its minutes, unless finer values tile them exactly.
CREATE OR REPLACE FUNCTION collector.stage_powers(ids integer[], start integer, stop integer,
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

-- The same among any series of one product: each minute is taken from the stage that it belongs to.
CREATE OR REPLACE FUNCTION collector.minute_powers(ids integer[], start integer, stop integer,
                                                   at timestamptz)
RETURNS TABLE (minute integer, power double precision) LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT start + place::integer - 1, power
    FROM collector.stages(ids, start, stop, at) s,
         unnest(collector.stage_powers(s.ids, start, stop, at)) WITH ORDINALITY p (power, place)
    WHERE power IS NOT NULL AND s.minutes @> (start + place::integer - 1);
END;

-- The tally of such a step.
CREATE OR REPLACE FUNCTION collector.blend(ids integer[], start integer, stop integer,
                                           at timestamptz)
RETURNS TABLE (total double precision, known integer, peak double precision)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT sum((power * 1000)::bigint)::bigint::float8, count(power)::integer, max(power)
    FROM collector.minute_powers(ids, start, stop, at);
END;
