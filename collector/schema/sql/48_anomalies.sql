-- Values that deserve a look. Each kind first searches the totals of hours, which packs hold, and
-- reads single values only where those show something.

CREATE OR REPLACE FUNCTION collector.figure(number double precision) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN trim_scale(round(number::numeric, 3))::text;

-- over_max_power and frozen, for one product.
CREATE OR REPLACE FUNCTION collector.odd_powers(ids integer[], start integer, stop integer,
                                                max_power double precision, unit text)
RETURNS TABLE (kind text, minutes int4range, detail text)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 1
AS $$
DECLARE
    high integer[];
    flat integer[];
    flat_powers float8[];
BEGIN
    -- A frozen run may lie mostly outside the range.
    SELECT array_agg(t.start) FILTER (WHERE peak > max_power AND t.stop > odd_powers.start
                                        AND t.start < odd_powers.stop),
           array_agg(t.start) FILTER (WHERE peak <> 0 AND known = 60 AND total = round(peak * 1000) * 60),
           array_agg(peak) FILTER (WHERE peak <> 0 AND known = 60 AND total = round(peak * 1000) * 60)
    INTO high, flat, flat_powers
    FROM (SELECT ARRAY(SELECT generate_series(start / 60 * 60 - 360, stop + 419, 60))) b (bounds),
         collector.tallies(ids, bounds, NULL) t;

    IF high IS NOT NULL THEN
        RETURN QUERY
        SELECT 'over_max_power', int4range(min(minute), max(minute) + 1),
               format('up to %s kW, above a max_power of %s', collector.figure(max(power)),
                      collector.figure(max_power))
        FROM (SELECT *, minute - row_number() OVER (ORDER BY minute) AS run
              FROM unnest(high) hour, collector.minute_powers(ids, hour, hour + 60, NULL)
              WHERE power > max_power AND minute >= start AND minute < stop) m
        GROUP BY run;
    END IF;

    IF cardinality(flat) >= 5 THEN
        RETURN QUERY
        SELECT 'frozen', run, format('%s %s throughout', collector.figure(level), unit)
        FROM (SELECT level, unnest(range_agg(int4range(hour, hour + 60))) AS hours
              FROM unnest(flat, flat_powers) f (hour, level) GROUP BY level) runs,
        LATERAL (SELECT coalesce(range_agg(int4range(minute, minute + 1)), '{}')
                 FROM unnest(ARRAY[lower(hours) - 60, upper(hours)]) edge,
                      collector.minute_powers(ids, edge, edge + 60, NULL)
                 WHERE power = level AND upper(hours) - lower(hours) >= 300) edges (same),
        -- An override is flat by design.
        unnest(same + multirange(hours) - (SELECT coalesce(range_agg(held), '{}')
                                           FROM collector.stored_steps
                                           WHERE id = ANY (ids) AND stage = 'manual')) run
        WHERE upper(run) - lower(run) >= 360;
    END IF;
END $$;

-- index_mismatch, for one active product of a point, in the provider's direction.
CREATE OR REPLACE FUNCTION collector.index_mismatches(ids integer[], code text, way text,
                                                      start integer, stop integer)
RETURNS TABLE (minutes int4range, detail text)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 1
AS $$
DECLARE
    step integer := (SELECT max(resolution) FROM collector.stored_steps
                     WHERE id = ANY (ids) AND held && int4range(start, stop));
BEGIN
    RETURN QUERY
    WITH readings AS (
        -- The total if there is one, or else the classes of one calendar.
        SELECT DISTINCT ON (read_at) collector.to_minute(read_at) AS minute, sum(value) AS energy,
               calendar || array_agg(time_class ORDER BY time_class)::text AS registers,
               count(*) * CASE WHEN bool_and(value = round(value)) THEN 1 ELSE 0.001 END AS rounding,
               bool_and(quality = 'A04') AS is_sure
        FROM collector.indexes
        WHERE (point, quantity, direction) = (code, 'active_energy', way) AND NOT superseded
          AND read_at BETWEEN collector.to_ts(start - 32 * 1440) AND collector.to_ts(stop + 32 * 1440)
        GROUP BY read_at, calendar ORDER BY read_at, calendar <> 'total', calendar
    ), pairs AS (
        SELECT * FROM (
            SELECT lag(minute) OVER w AS first, minute AS last, energy - lag(energy) OVER w AS counted,
                   rounding, registers = lag(registers) OVER w AS is_comparable
            FROM readings WHERE is_sure WINDOW w AS (ORDER BY minute)
        ) p WHERE is_comparable AND first < stop AND last > start AND last - first > step
    ), curve AS (
        -- Running sums, at the bounds of the steps that hold a reading.
        SELECT bound, sum(coalesce(total, 0)) OVER w / 60000 AS energy,
               sum(length - known) OVER w AS unknown,
               count(*) FILTER (WHERE total::bigint % 1000 <> 0) OVER w AS with_decimals
        FROM (SELECT ARRAY(SELECT DISTINCT (minute + after) / step * step
                           FROM pairs, unnest(ARRAY[first, last]) minute,
                                unnest(ARRAY[0, step - 1]) after ORDER BY 1)) b (bounds),
        LATERAL (SELECT bounds[1], 0, 0, 0
                 UNION ALL
                 SELECT t.stop, t.total, t.known, t.stop - t.start
                 FROM collector.tallies(ids, bounds, NULL) t) t (bound, total, known, length)
        WHERE bounds[2] IS NOT NULL WINDOW w AS (ORDER BY bound)
    ), differing AS (
        SELECT int4range(first, last) AS between_readings, counted, c.energy - a.energy AS metered
        FROM pairs
        JOIN curve a ON a.bound = first / step * step
        JOIN curve b ON b.bound = (first + step - 1) / step * step
        JOIN curve c ON c.bound = last / step * step
        JOIN curve d ON d.bound = (last + step - 1) / step * step,
        -- A curve in whole kW may be out by half of one all along.
        LATERAL (SELECT 0.01 * abs(counted) + rounding + CASE WHEN d.with_decimals = a.with_decimals
                        THEN (last - first) / 120.0 ELSE 0 END) allowed (error)
        WHERE d.unknown = a.unknown
          AND counted NOT BETWEEN c.energy - b.energy - error AND d.energy - a.energy + error
    )
    SELECT run, format('the curve gives %s kWh, and the indexes %s', collector.figure(sum(metered)),
                       collector.figure(sum(counted)))
    FROM (SELECT unnest(range_agg(between_readings)) FROM differing) runs (run)
    JOIN differing ON between_readings <@ run GROUP BY run;
END $$;

-- stage_mismatch and stale_override, for one product that has several stages.
CREATE OR REPLACE FUNCTION collector.stage_conflicts(raw integer[], validated integer[],
                                                     manual integer[], start integer, stop integer)
RETURNS TABLE (kind text, minutes int4range, detail text)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 1 SET TimeZone = 'Europe/Paris'
AS $$
DECLARE
    days integer[] := collector.step_bounds(
        '1 day', date_trunc('day', collector.to_ts(start)),
        date_trunc('day', collector.to_ts(stop - 1)) + interval '1 day');
BEGIN
    RETURN QUERY
    WITH differing AS (
        SELECT int4range(r.start, r.stop) AS day, r.total AS before, v.total AS after
        FROM collector.stage_tallies(raw, days, NULL) r
        JOIN collector.stage_tallies(validated, days, NULL) v ON v.start = r.start
        WHERE raw IS NOT NULL AND least(r.known, v.known) = r.stop - r.start
          AND abs(v.total - r.total) > 0.01 * abs(v.total)
    )
    SELECT 'stage_mismatch', run, format('the raw energy is %s, and the validated one %s',
           collector.figure(sum(before) / 60000), collector.figure(sum(after) / 60000))
    FROM (SELECT unnest(range_agg(day)) FROM differing) runs (run)
    JOIN differing ON day <@ run GROUP BY run;

    RETURN QUERY
    WITH stated AS (
        SELECT s.stage, minute, v.value, v.receipt_id, s.precedence
        FROM (SELECT unnest(range_agg(held) * int4multirange(int4range(start, stop)))
              FROM collector.stored_steps WHERE id = ANY (manual)) overridden (run),
             collector.series s,
             LATERAL (SELECT * FROM collector.values_of(s.id, lower(run) - s.resolution + 1,
                                                        upper(run)) OFFSET 0) v,
             generate_series(collector.to_minute(ts), collector.to_minute(ts) + s.resolution - 1) minute
        WHERE s.id = ANY (manual || validated) AND run @> minute
    )
    SELECT 'stale_override', unnest(range_agg(int4range(minute, minute + 1))),
           'a validated value came after the override, and differs from it'
    FROM (SELECT DISTINCT ON (minute) * FROM stated WHERE stage = 'manual'
          ORDER BY minute, precedence DESC) m
    JOIN stated v USING (minute)
    -- Undoing a later override writes an earlier one again, so its own time is the one that counts.
    JOIN collector.receipts override ON override.id = m.receipt_id
    JOIN collector.receipts came ON came.id = v.receipt_id
    WHERE v.stage = 'validated' AND v.value IS NOT NULL AND v.value IS DISTINCT FROM m.value
      AND came.received_at > override.stated_at;
END $$;

CREATE OR REPLACE FUNCTION metering.anomalies(from_ts timestamptz, to_ts timestamptz,
                                              points text[] = NULL)
RETURNS TABLE (point text, product text, kind text, from_ts timestamptz, to_ts timestamptz,
               detail text)
LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
BEGIN ATOMIC
    SELECT p.point, p.product, a.kind, collector.to_ts(lower(a.minutes * asked)),
           collector.to_ts(upper(a.minutes * asked)), a.detail
    FROM collector.minutes_between(anomalies.from_ts, anomalies.to_ts) asked,
    LATERAL (
        SELECT n.point, n.product, min(n.unit) AS unit, min(w.product) AS stored_product,
               array_agg(id) AS ids,
               array_agg(id) FILTER (WHERE n.stage = 'raw') AS raw,
               array_agg(id) FILTER (WHERE n.stage = 'validated') AS validated,
               array_agg(id) FILTER (WHERE n.stage = 'manual') AS manual
        FROM collector.named_series n JOIN collector.stored_steps w USING (id)
        WHERE (points IS NULL OR n.point = ANY (points)) AND w.held_until IS NOT NULL
          AND int4range(w.held_from, w.held_until) && asked
        GROUP BY n.point, n.product
    ) p
    LEFT JOIN collector.labels l ON l.point = p.point,
    LATERAL (
        SELECT * FROM collector.odd_powers(p.ids, lower(asked), upper(asked),
                                           CASE p.unit WHEN 'kW' THEN l.max_power END, p.unit)
        UNION ALL
        SELECT 'index_mismatch', * FROM collector.index_mismatches(
            p.ids, p.point, split_part(p.stored_product, '_', 2), lower(asked), upper(asked))
        WHERE p.unit = 'kW' AND EXISTS (SELECT FROM collector.indexes i WHERE i.point = p.point)
        UNION ALL
        SELECT * FROM collector.stage_conflicts(CASE WHEN p.unit <> 'V' THEN p.raw END, p.validated,
                                                p.manual, lower(asked), upper(asked))
        WHERE p.validated IS NOT NULL AND p.ids[2] IS NOT NULL
    ) a
    WHERE a.minutes && asked
    ORDER BY 1, 2, 4, 3;
END;

COMMENT ON FUNCTION metering.anomalies(timestamptz, timestamptz, text[]) IS
    'Runs of values that deserve a look, cut to [from_ts, to_ts). kind is over_max_power, frozen, '
    'index_mismatch, stage_mismatch or stale_override. It changes no value and no total.';
