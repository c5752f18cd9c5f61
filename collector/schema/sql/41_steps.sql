-- The steps that energy is summed over, on the Paris calendar whatever the connection's time zone.

CREATE OR REPLACE FUNCTION collector.minutes_between(from_ts timestamptz, to_ts timestamptz)
RETURNS int4range LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
    IF ('1970-01-01Z' <= from_ts AND from_ts <= to_ts AND to_ts < '3000-01-01Z') IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE =
            'from_ts and to_ts must be in that order, and within the years 1970 to 2999';
    END IF;
    RETURN int4range(collector.to_minute(from_ts), collector.to_minute(to_ts));
END $$;

-- The minute at which each step of a range starts, and the end of the last.
-- It refuses bad arguments.
CREATE OR REPLACE FUNCTION collector.step_bounds(step interval, from_ts timestamptz,
                                                 to_ts timestamptz)
RETURNS integer[] LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET TimeZone = 'Europe/Paris' SET IntervalStyle = postgres
AS $$
DECLARE
    -- As intervals, 30 days would equal a month and 24 hours a day.
    unit text := CASE step::text WHEN '1 day' THEN 'day' WHEN '7 days' THEN 'week'
                                 WHEN '1 mon' THEN 'month' END;
    minutes numeric := extract(epoch FROM step) / 60;
    bound timestamptz;
    boundary timestamptz;
BEGIN
    IF unit IS NULL AND (minutes IN (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)) IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = format(
            'step %L must be whole minutes that divide an hour, 1 day, 1 week or 1 month', step);
    END IF;
    PERFORM collector.minutes_between(from_ts, to_ts);
    FOREACH bound IN ARRAY ARRAY[from_ts, to_ts] LOOP
        boundary := CASE WHEN unit IS NULL THEN date_bin(step, bound, '1970-01-01Z')
                         ELSE date_trunc(unit, bound) END;
        IF bound <> boundary THEN
            RAISE invalid_parameter_value USING MESSAGE = format(
                '%s is not on a step boundary in Paris: the one before is %s', bound, boundary);
        END IF;
    END LOOP;
    IF extract(epoch FROM to_ts - from_ts) / 60 / minutes > 5e6 THEN
        RAISE invalid_parameter_value USING MESSAGE =
            'the range holds more than 5 million steps: shorten it, or lengthen the step';
    END IF;
    RETURN ARRAY(SELECT collector.to_minute(ts) FROM generate_series(from_ts, to_ts, step) ts);
END $$;
