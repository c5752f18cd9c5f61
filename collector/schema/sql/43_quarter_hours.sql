-- energy() as views, by quarter-hour and by day.

CREATE OR REPLACE VIEW collector.energy_products AS
SELECT n.point, n.product, array_agg(id) AS ids,
       min(w.held_from) AS held_from, max(w.held_until) AS held_until,
       -- The series that is alone in its stage, with its minutes, and what the higher ones cover.
       array_agg(ARRAY[id, n.minutes]) FILTER (WHERE n.stage = 'raw') AS raw,
       array_agg(ARRAY[id, n.minutes]) FILTER (WHERE n.stage = 'validated') AS validated,
       coalesce(range_agg(w.covered) FILTER (WHERE n.stage = 'validated'), '{}') AS by_validated,
       coalesce(range_agg(w.covered) FILTER (WHERE n.stage = 'manual'), '{}') AS by_manual
FROM collector.named_series n JOIN collector.stored_steps w USING (id)
WHERE n.product <> 'voltage' AND w.held_until IS NOT NULL
GROUP BY n.point, n.product;

CREATE OR REPLACE VIEW collector.stored_span AS
SELECT min(held_from) AS start, max(held_until) AS stop FROM collector.stored_steps;

-- A function would be called for each row, or not see the filter on ts, so the common case of a
-- quarter-hour that belongs to one series is spelled out again here.
CREATE OR REPLACE VIEW metering.quarter_hours AS
SELECT e.point, e.product, q.ts, f.*
FROM collector.energy_products e
JOIN generate_series((SELECT collector.to_ts(start / 15 * 15) FROM collector.stored_span),
                     (SELECT collector.to_ts(stop) FROM collector.stored_span), '15 minutes') q (ts)
  ON tstzrange(collector.to_ts(e.held_from / 15 * 15), collector.to_ts(e.held_until)) @> q.ts
CROSS JOIN LATERAL (
    SELECT CASE WHEN sole[2][1] IS NULL THEN sole[1][1] END AS id, sole[1][2] AS minutes
    FROM (SELECT int4range(collector.to_minute(q.ts), collector.to_minute(q.ts) + 15)) r (quarter),
         LATERAL (SELECT CASE WHEN e.ids[2] IS NULL AND e.raw IS NOT NULL THEN e.raw
                              WHEN e.by_manual && quarter THEN NULL
                              WHEN e.by_validated @> quarter THEN e.validated
                              WHEN NOT e.by_validated && quarter THEN e.raw END OFFSET 0) c (sole)
) s
CROSS JOIN LATERAL (
    SELECT sum(thousandths) * s.minutes, count(*)::integer * s.minutes, max(thousandths) / 1000
    FROM (
        (SELECT round(value * 1000) FROM collector.value_rows
         WHERE series_id = s.id AND collector.counts(quality)
           AND ts >= q.ts AND ts <= q.ts + make_interval(mins => 15 - s.minutes)
         LIMIT 15)  -- There are never more, but the planner expects hundreds.
        UNION ALL
        SELECT v.thousandths::float8
        FROM collector.packs p,
             collector.steps_in(p, collector.to_minute(q.ts),
                                collector.to_minute(q.ts) + 16 - s.minutes) steps,
             collector.decode(p, steps.step) v
        WHERE p.series_id = s.id AND p.start = collector.to_minute(q.ts) / 360 * 360
          AND q.ts < (SELECT collector.to_ts(max(start) + 360) FROM collector.legends)
          AND v.is_counted
    ) v (thousandths)
    HAVING s.id IS NOT NULL
    UNION ALL
    SELECT * FROM collector.blend(e.ids, collector.to_minute(q.ts), collector.to_minute(q.ts) + 15,
                                  NULL)
    WHERE s.id IS NULL
) t (total, known, peak)
CROSS JOIN collector.figures(t.total, t.known, t.peak, 15) f;

CREATE OR REPLACE FUNCTION collector.paris_date(minute integer) RETURNS timestamp
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN date_trunc('day', collector.to_ts(minute) AT TIME ZONE 'Europe/Paris');

CREATE OR REPLACE VIEW metering.days AS
SELECT e.point, e.product, d.ts, f.*
FROM collector.energy_products e
JOIN (
    SELECT day AT TIME ZONE 'Europe/Paris' AS ts,
           (day + interval '1 day') AT TIME ZONE 'Europe/Paris' AS until
    FROM generate_series((SELECT collector.paris_date(start) FROM collector.stored_span),
                         (SELECT collector.paris_date(stop) FROM collector.stored_span),
                         '1 day') day
) d ON tstzrange(collector.to_ts(e.held_from), collector.to_ts(e.held_until))
       && tstzrange(d.ts, d.until)
CROSS JOIN LATERAL (
    SELECT * FROM collector.tallies(
        e.ids, ARRAY[collector.to_minute(d.ts), collector.to_minute(d.until)], NULL) LIMIT 1
) t
CROSS JOIN collector.figures(t.total, t.known, t.peak, t.stop - t.start) f;

COMMENT ON VIEW metering.quarter_hours IS
    'Energy per quarter-hour, from each product''s first step to its last. Filter on ts or point.';
COMMENT ON VIEW metering.days IS
    'Energy per Paris day, from each product''s first step to its last. Filter on ts or point.';

DO $$
DECLARE
    c record;
BEGIN
    FOR c IN
        SELECT view, name, meaning
        FROM unnest('{quarter_hours, days}'::text[]) view, (VALUES
            ('point', 'The EIC code or PRM.'),
            ('product', 'What is measured, with its direction.'),
            ('ts', 'The start of the step.'),
            ('energy', 'kWh or kvarh. NULL unless every minute is known.'),
            ('known_energy', 'The kWh or kvarh of the known minutes alone: 0 if there are none.'),
            ('mean_power', 'kW or kvar, over the known minutes.'),
            ('max_power', 'The highest value that was counted.'),
            ('known_minutes', 'The minutes under a value that lies wholly within the step, unless '
                              'its quality is A05 or unknown.'),
            ('expected_minutes', 'The length of the step.')
        ) meanings (name, meaning)
    LOOP
        EXECUTE format('COMMENT ON COLUMN metering.%I.%I IS %L', c.view, c.name, c.meaning);
    END LOOP;
END $$;
