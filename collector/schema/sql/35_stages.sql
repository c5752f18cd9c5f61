-- Which steps each series has, and which stage each minute belongs to.

-- The bounds cost little. The sets of a long history do not, so use them only where it is needed.
CREATE OR REPLACE VIEW collector.stored_steps AS
SELECT s.id, s.point, s.product, s.resolution, s.stage, s.precedence, w.expected,
       coalesce(past_held_from, lower(recent_held)) AS held_from,
       coalesce(upper(recent_held), past_held_until) AS held_until,
       coalesce(upper(recent_valued), past_valued_until) AS valued_until,
       past_held + recent_held AS held,
       past_valued + recent_valued AS valued,
       past_settled + recent_settled AS settled,
       -- A missing validated value covers nothing. An excluded step does.
       CASE s.stage WHEN 'validated' THEN past_valued + recent_valued
                    ELSE past_held + recent_held END AS covered,
       past_until, past_version, recent_held, recent_valued, recent_settled, w.changed
FROM collector.series s JOIN collector.watermarks w ON w.series_id = s.id;

-- The steps at which a series gives way to another of the same point, product and resolution.
CREATE OR REPLACE VIEW collector.hidden_steps AS
SELECT own.id, own.point,
       range_agg(CASE WHEN other.precedence > own.precedence THEN other.covered
                      ELSE other.held - own.covered END) AS steps
FROM collector.stored_steps own
JOIN collector.stored_steps other USING (point, product, resolution)
WHERE other.id <> own.id AND own.point IN (SELECT point FROM collector.series WHERE stage <> 'raw')
GROUP BY own.id, own.point;

-- The versions of one series that start in [start, stop), now or as of a time.
CREATE OR REPLACE FUNCTION collector.versions_at(series integer, start integer, stop integer,
                                                 at timestamptz)
RETURNS TABLE (ts timestamptz, value double precision, quality text)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT v.ts, v.value, v.quality
    FROM (
        SELECT * FROM collector.values_of(series, start, stop)
        UNION ALL
        SELECT o.ts, o.value, o.quality, o.receipt_id FROM collector.replaced_values o
        WHERE at IS NOT NULL AND o.replaced_at > at AND o.series_id = series
          AND o.ts >= collector.to_ts(start) AND o.ts < collector.to_ts(stop)
    ) v
    WHERE at IS NULL OR (SELECT received_at FROM collector.receipts WHERE id = v.receipt_id) <= at;
END;

-- The one rule of precedence. For each stage among the series of one product: its series, and the
-- minutes of [start, stop) that belong to it, now or as of a time.
CREATE OR REPLACE FUNCTION collector.stages(all_ids integer[], start integer, stop integer,
                                            at timestamptz)
RETURNS TABLE (ids integer[], minutes int4multirange)
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 2 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
    free int4multirange := int4multirange(int4range(start, stop));
    its_stage text;
BEGIN
    FOR ids, its_stage IN
        SELECT array_agg(id), min(stage) FROM collector.series WHERE id = ANY (all_ids)
        GROUP BY precedence ORDER BY precedence DESC
    LOOP
        IF its_stage = 'raw' THEN
            minutes := free;
        ELSIF at IS NULL THEN
            SELECT range_agg(covered) * free INTO minutes
            FROM collector.stored_steps WHERE id = ANY (ids);
        ELSE
            SELECT range_agg(int4range(first, first + s.resolution)) * free INTO minutes
            FROM collector.series s,
                 LATERAL (SELECT collector.to_minute(ts), value
                          FROM collector.versions_at(s.id, start - s.resolution + 1, stop, at)
                          OFFSET 0) v (first, value)
            WHERE s.id = ANY (ids) AND (value IS NOT NULL OR its_stage = 'manual');
        END IF;
        IF minutes <> '{}' THEN
            RETURN NEXT;
            free := free - minutes;
            EXIT WHEN free = '{}';
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION collector.points_above_raw() RETURNS SETOF text
LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    SELECT DISTINCT point FROM collector.series WHERE stage <> 'raw';
END;

-- Where one row stands for a step, the highest of these is shown.
CREATE OR REPLACE FUNCTION collector.standing(stage text, value double precision) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN stage = 'raw' THEN 1 WHEN stage = 'manual' THEN 3
            WHEN value IS NULL THEN 0 ELSE 2 END;

-- The highest standing that a step had at a time.
CREATE OR REPLACE FUNCTION collector.standing_at(code text, named_product text, length interval,
                                                 minute integer, at timestamptz)
RETURNS integer LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
    RETURN (SELECT max(collector.standing(s.stage, v.value))
            FROM collector.named_series s,
                 LATERAL (SELECT * FROM collector.versions_at(s.id, minute, minute + 1, at)
                          OFFSET 0) v
            WHERE (s.point, s.product, s.resolution) = (code, named_product, length));
END $$;
