-- energy('15 minutes', …) as a view. A function would be called for each row, or not see the
-- filter on ts, so the common case of one resolution is spelled out again here.

CREATE OR REPLACE VIEW metering.quarter_hours AS
SELECT s.point, s.product, q.ts, f.*
FROM (
    SELECT n.point, n.product, array_agg(n.id) AS ids, min(n.minutes) AS minutes,
           tstzrange(collector.to_ts(min(lower(w.held)) / 15 * 15),
                     collector.to_ts(max(upper(w.held)))) AS span
    FROM collector.named_series n
    JOIN collector.watermarks w ON w.series_id = n.id AND w.held <> '{}'
    WHERE n.product <> 'voltage'
    GROUP BY n.point, n.product
) s
JOIN generate_series(
    (SELECT collector.to_ts(min(lower(held)) / 15 * 15) FROM collector.watermarks),
    (SELECT collector.to_ts(max(upper(held))) FROM collector.watermarks),
    '15 minutes'
) q (ts) ON s.span @> q.ts
CROSS JOIN LATERAL (
    SELECT sum(thousandths) * s.minutes, count(*)::integer * s.minutes, max(thousandths) / 1000
    FROM (
        (SELECT round(value * 1000) FROM collector.value_rows
         WHERE series_id = s.ids[1] AND collector.counts(quality)
           AND ts >= q.ts AND ts <= q.ts + make_interval(mins => 15 - s.minutes)
         LIMIT 15)  -- There are never more, but the planner expects hundreds.
        UNION ALL
        SELECT v.thousandths::float8
        FROM collector.packs p,
             collector.steps_in(p, collector.to_minute(q.ts),
                                collector.to_minute(q.ts) + 16 - s.minutes) steps,
             collector.decode(p, steps.step) v
        WHERE p.series_id = s.ids[1] AND p.start = collector.to_minute(q.ts) / 360 * 360
          AND q.ts < (SELECT collector.to_ts(max(start) + 360) FROM collector.legends)
          AND v.is_counted
    ) v (thousandths)
    HAVING cardinality(s.ids) = 1
    UNION ALL
    SELECT * FROM collector.blend(s.ids, collector.to_minute(q.ts), collector.to_minute(q.ts) + 15,
                                  NULL)
    WHERE cardinality(s.ids) > 1
) t (total, known, peak)
CROSS JOIN collector.figures(t.total, t.known, t.peak, 15) f;

COMMENT ON VIEW metering.quarter_hours IS
    'Energy per quarter-hour, from each product''s first step to its last. Filter on ts or point.';
COMMENT ON COLUMN metering.quarter_hours.point IS 'The EIC code or PRM.';
COMMENT ON COLUMN metering.quarter_hours.product IS 'What is measured, with its direction.';
COMMENT ON COLUMN metering.quarter_hours.ts IS 'The start of the quarter-hour.';
COMMENT ON COLUMN metering.quarter_hours.energy IS
    'kWh or kvarh. NULL unless every minute is known.';
COMMENT ON COLUMN metering.quarter_hours.known_energy IS
    'The kWh or kvarh of the known minutes alone: 0 if there are none.';
COMMENT ON COLUMN metering.quarter_hours.mean_power IS 'kW or kvar, over the known minutes.';
COMMENT ON COLUMN metering.quarter_hours.max_power IS 'The highest value that was counted.';
COMMENT ON COLUMN metering.quarter_hours.known_minutes IS
    'The minutes under a value that lies wholly within the step, unless its quality is A05 or '
    'unknown.';
COMMENT ON COLUMN metering.quarter_hours.expected_minutes IS 'The length of the step.';
