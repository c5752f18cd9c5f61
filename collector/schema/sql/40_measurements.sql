-- The values themselves: now, as they were, and the newest.

-- The series is joined within each branch, or a filter on the point would reach no index.
CREATE OR REPLACE VIEW metering.all_measurements AS
SELECT s.point, s.product, s.resolution, v.ts, v.value, s.unit, v.quality, r.source, r.received_at,
       s.stage
FROM collector.named_series s
JOIN collector.value_rows v ON v.series_id = s.id
LEFT JOIN collector.receipts r ON r.id = v.receipt_id
UNION ALL
SELECT s.point, s.product, s.resolution, v.ts, v.value, s.unit, v.quality, r.source, r.received_at,
       s.stage
FROM collector.named_series s
JOIN collector.packed_values v ON v.series_id = s.id
LEFT JOIN collector.receipts r ON r.id = v.receipt_id;

CREATE OR REPLACE VIEW collector.shown_series AS
SELECT s.*, h.steps AS hidden
FROM collector.named_series s LEFT JOIN collector.hidden_steps h USING (id, point);

CREATE OR REPLACE VIEW metering.measurements AS
SELECT s.point, s.product, s.resolution, v.ts, v.value, s.unit, v.quality, r.source, r.received_at,
       s.stage
FROM collector.shown_series s
JOIN collector.value_rows v ON v.series_id = s.id
LEFT JOIN collector.receipts r ON r.id = v.receipt_id
WHERE s.hidden IS NULL OR NOT s.hidden @> collector.to_minute(v.ts)
UNION ALL
SELECT s.point, s.product, s.resolution, v.ts, v.value, s.unit, v.quality, r.source, r.received_at,
       s.stage
FROM collector.shown_series s
JOIN collector.packed_values v ON v.series_id = s.id
LEFT JOIN collector.receipts r ON r.id = v.receipt_id
WHERE s.hidden IS NULL OR NOT s.hidden @> collector.to_minute(v.ts);

CREATE OR REPLACE VIEW metering.revisions AS
SELECT s.point, s.product, s.resolution, v.ts, v.value, s.unit, v.quality, r.source, r.received_at,
       v.replaced_at, s.stage
FROM collector.replaced_values v
JOIN collector.named_series s ON s.id = v.series_id
LEFT JOIN collector.receipts r ON r.id = v.receipt_id;

CREATE OR REPLACE FUNCTION metering.as_of(at timestamptz) RETURNS SETOF metering.measurements
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT * FROM (
        SELECT * FROM metering.all_measurements WHERE received_at <= at
        UNION ALL
        SELECT point, product, resolution, ts, value, unit, quality, source, received_at, stage
        FROM metering.revisions WHERE received_at <= at AND at < replaced_at
    ) v
    WHERE collector.standing(stage, value) = 3
       OR point NOT IN (SELECT collector.points_above_raw())
       OR collector.standing(stage, value)
          = collector.standing_at(point, product, resolution, collector.to_minute(ts), at);
END;

-- The watermark knows the step, so a meter that has long been silent costs no search.
CREATE OR REPLACE VIEW metering.latest AS
SELECT s.point, s.product, s.resolution, collector.to_ts(s.minute) AS ts, v.value, s.unit,
       v.quality, (SELECT collector.now()) - collector.to_ts(s.minute) AS age, s.stage
FROM (
    SELECT DISTINCT ON (s.point, s.product, s.resolution) s.*,
           CASE WHEN hidden IS NULL THEN valued_until ELSE upper(valued - hidden) END - minutes
               AS minute
    FROM collector.shown_series s JOIN collector.stored_steps USING (id)
    ORDER BY s.point, s.product, s.resolution, minute DESC NULLS LAST
) s
CROSS JOIN LATERAL (
    SELECT value, quality FROM collector.value_rows
    WHERE series_id = s.id AND ts = collector.to_ts(s.minute)
    UNION ALL
    -- unpack() would read the legend with the rights of whoever queries this view.
    SELECT value, quality
    FROM collector.packs p
    JOIN collector.legends l ON l.start = p.start AND l.digest = p.legend,
         collector.version(p, l.run_starts, l.receipts, l.qualities,
                           s.minute % 360 / s.minutes)
    WHERE p.series_id = s.id AND p.start = s.minute / 360 * 360
    LIMIT 1
) v;

COMMENT ON VIEW metering.measurements IS
    'The current value of every step, at its highest stage. Filter on ts, and on point if you can.';
COMMENT ON VIEW metering.all_measurements IS 'As measurements, with a row for each stage.';
COMMENT ON VIEW metering.revisions IS 'The versions that a correction, a replay or an undo has replaced.';
COMMENT ON VIEW metering.latest IS 'The newest value of each series that is not NULL.';
COMMENT ON FUNCTION metering.as_of(timestamptz) IS
    'measurements as we knew it at a time, by our own time of receipt.';

DO $$
DECLARE
    c record;
BEGIN
    FOR c IN
        SELECT attrelid::regclass AS view, name, meaning
        FROM (VALUES
            ('point', 'The EIC code or PRM.'),
            ('product', 'What is measured, with its direction.'),
            ('resolution', 'The length of the step.'),
            ('ts', 'The start of the step.'),
            ('value', 'The mean over the step. NULL if the provider says it is missing (A02).'),
            ('unit', 'kW, kvar or V.'),
            ('quality', 'The ENTSO-E code: A01 adjusted, A02 missing, A03 estimated, A04 as '
                        'provided, A05 incomplete. NULL where none was stated.'),
            ('source', 'The source that brought this version, or import, or override.'),
            ('stage', 'raw, validated or manual.'),
            ('received_at', 'When we stored this version.'),
            ('replaced_at', 'When it ceased to be the current version.'),
            ('age', 'The time since the start of the step.')
        ) meanings (name, meaning)
        JOIN pg_attribute ON attname = name AND attrelid = ANY (
            ARRAY['metering.measurements', 'metering.all_measurements', 'metering.revisions',
                  'metering.latest']::regclass[])
    LOOP
        EXECUTE format('COMMENT ON COLUMN %s.%I IS %L', c.view, c.name, c.meaning);
    END LOOP;
END $$;
