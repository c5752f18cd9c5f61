-- Each stage has its own series. Reworked values move to validated ones, and the raw values that
-- they had replaced are current again.

ALTER TABLE collector.series
    ADD stage text NOT NULL DEFAULT 'raw' CHECK (stage IN ('raw', 'validated', 'manual')),
    ADD precedence integer NOT NULL GENERATED ALWAYS AS (
        CASE stage WHEN 'raw' THEN 0 WHEN 'validated' THEN 1 ELSE 62 - resolution END) STORED,
    DROP CONSTRAINT series_point_product_resolution_key,
    ADD UNIQUE (point, product, resolution, stage);
CREATE INDEX series_above_raw ON collector.series (point) WHERE stage <> 'raw';

CREATE TEMPORARY TABLE reworked ON COMMIT DROP AS
SELECT unnest(series_ids) AS raw_id, original_id, receipt_id, steps
FROM collector.claims WHERE reworked;
CREATE INDEX ON reworked (raw_id);

CREATE TEMPORARY TABLE twins ON COMMIT DROP AS
WITH created AS (
    INSERT INTO collector.series (point, product, resolution, stage, created_at)
    SELECT point, product, resolution, 'validated', created_at FROM collector.series
    WHERE id IN (SELECT raw_id FROM reworked
                 UNION SELECT series_id FROM collector.overruled WHERE reworked)
    RETURNING *
)
SELECT s.id AS raw_id, c.id, resolution,
       coalesce((SELECT range_agg(steps) FROM reworked WHERE raw_id = s.id), '{}') AS steps
FROM created c JOIN collector.series s USING (point, product, resolution);
INSERT INTO collector.watermarks (series_id) SELECT id FROM twins;
ANALYZE reworked, twins;

-- A pack that one reworked file wrote, and that holds nothing else, moves as it is.
CREATE TEMPORARY TABLE touched_packs ON COMMIT DROP AS
SELECT p.*, t.id AS twin, l.run_starts, l.receipts, l.qualities,
       p.marks = p.held AND p.counted = p.held AND NOT EXISTS (
           SELECT FROM unnest(l.receipts) receipt
           WHERE NOT EXISTS (
               SELECT FROM reworked w JOIN collector.receipts r USING (original_id)
               WHERE w.raw_id = t.raw_id AND r.id = receipt
                 AND w.steps @> int4range(p.start, p.start + 360)))
       AND NOT EXISTS (
           SELECT FROM collector.replaced_values v
           WHERE v.series_id = t.raw_id AND v.ts >= to_timestamp(p.start * 60.0)
             AND v.ts < to_timestamp((p.start + 360) * 60.0)) AS moves_whole
FROM twins t
JOIN collector.packs p ON p.series_id = t.raw_id AND t.steps && int4range(p.start, p.start + 360)
JOIN collector.legends l ON (l.start, l.digest) = (p.start, p.legend);

UPDATE collector.packs p SET series_id = t.twin FROM touched_packs t
WHERE moves_whole AND (p.series_id, p.start) = (t.series_id, t.start);
DELETE FROM collector.packs p USING touched_packs t
WHERE NOT moves_whole AND (p.series_id, p.start) = (t.series_id, t.start);

-- The other packs become rows until the next compaction, and so their days need partitions.
DO $$
DECLARE
    free tstzrange;
BEGIN
    SET LOCAL TimeZone = 'UTC';
    FOR free IN
        SELECT unnest(tstzmultirange(tstzrange(month, month + interval '1 month')) - taken.days)
        FROM (SELECT DISTINCT date_trunc('month', to_timestamp(start * 60.0))
              FROM touched_packs WHERE NOT moves_whole) months (month),
             (SELECT coalesce(range_agg(tstzrange(split_part(relname, '_', 3)::timestamptz,
                                                  split_part(relname, '_', 4)::timestamptz)), '{}')
              FROM pg_inherits JOIN pg_class ON oid = inhrelid
              WHERE inhparent = 'collector.value_rows'::regclass) taken (days)
    LOOP
        EXECUTE format('CREATE TABLE collector.value_rows_%s_%s PARTITION OF collector.value_rows '
                       'FOR VALUES FROM (%L) TO (%L)', to_char(lower(free), 'YYYYMMDD'),
                       to_char(upper(free), 'YYYYMMDD'), lower(free), upper(free));
    END LOOP;
END $$;

INSERT INTO collector.value_rows (series_id, ts, value, quality, receipt_id)
SELECT series_id, to_timestamp((start + step * resolution) * 60.0),
       CASE WHEN field % marks < valued THEN (base + scale * (field / marks))::float8 / 1000 END,
       qualities[field % marks + 1], receipts[bit_count(substring(run_starts FROM 1 FOR step + 1))]
FROM touched_packs, generate_series(0, 360 / resolution - 1) step,
     LATERAL (SELECT substring(bits FROM (step + 13) * width + 109 FOR width)::bigint) f (field)
WHERE NOT moves_whole AND field % marks < held;

-- A version is validated if its own file said so. One that a reworked file merely confirmed is both.
CREATE FUNCTION pg_temp.is_reworked(series integer, ts timestamptz, receipt integer) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT EXISTS (SELECT FROM reworked JOIN collector.receipts r USING (original_id)
                   WHERE raw_id = series AND r.id = receipt
                     AND steps @> (extract(epoch FROM ts) / 60)::integer)
$$;
UPDATE collector.value_rows v SET series_id = t.id FROM twins t
WHERE v.series_id = t.raw_id AND pg_temp.is_reworked(series_id, ts, receipt_id);
UPDATE collector.replaced_values v SET series_id = t.id FROM twins t
WHERE v.series_id = t.raw_id AND pg_temp.is_reworked(series_id, ts, receipt_id);

INSERT INTO collector.value_rows (series_id, ts, value, quality, receipt_id)
SELECT t.id, ts, value, quality, receipt_id
FROM twins t JOIN collector.value_rows v ON v.series_id = t.raw_id
WHERE EXISTS (SELECT FROM reworked w WHERE w.raw_id = t.raw_id AND w.receipt_id >= v.receipt_id
                                       AND w.steps @> (extract(epoch FROM ts) / 60)::integer);

WITH restored AS (
    DELETE FROM collector.replaced_values v
    USING (SELECT r.series_id, r.ts, max(r.receipt_id) AS receipt_id
           FROM twins t
           JOIN collector.replaced_values r ON r.series_id = t.raw_id
           JOIN collector.value_rows above ON (above.series_id, above.ts) = (t.id, r.ts)
           WHERE NOT EXISTS (SELECT FROM collector.value_rows
                             WHERE (series_id, ts) = (r.series_id, r.ts))
           GROUP BY 1, 2) last
    WHERE (v.series_id, v.ts, v.receipt_id) = (last.series_id, last.ts, last.receipt_id)
      -- Not one that its own file took back.
      AND pg_temp.is_reworked(v.series_id, v.ts, v.replaced_by)
    RETURNING v.*
)
INSERT INTO collector.value_rows (series_id, ts, value, quality, receipt_id)
SELECT series_id, ts, value, quality, receipt_id FROM restored;
DROP FUNCTION pg_temp.is_reworked;

-- Within the steps that may have moved, the watermarks are worked out again.
WITH scopes AS (
    SELECT unnest(ARRAY[raw_id, id]) AS id, resolution, steps FROM twins
), steps AS (
    SELECT s.id, int4range(minute, minute + resolution) AS step, value IS NOT NULL AS is_valued,
           coalesce(quality = ANY ('{A01, A03, A04, A06, A07}'), true) AS is_settled
    FROM scopes s JOIN collector.value_rows v ON v.series_id = s.id,
         LATERAL (SELECT (extract(epoch FROM ts) / 60)::integer) m (minute)
    UNION ALL
    SELECT twin, int4range(start, start + 360), true, true FROM touched_packs WHERE moves_whole
), found AS (
    SELECT id, range_agg(step) AS held, range_agg(step) FILTER (WHERE is_valued) AS valued,
           range_agg(step) FILTER (WHERE is_settled) AS settled
    FROM steps GROUP BY id
)
UPDATE collector.watermarks w
SET held = w.held - s.steps + coalesce(f.held, '{}'),
    valued = w.valued - s.steps + coalesce(f.valued, '{}'),
    settled = w.settled - s.steps + coalesce(f.settled, '{}')
FROM scopes s LEFT JOIN found f USING (id) WHERE w.series_id = s.id;

UPDATE collector.claims SET series_ids = ARRAY(SELECT id FROM twins WHERE raw_id = ANY (series_ids))
WHERE reworked;
UPDATE collector.overruled SET series_id = t.id FROM twins t WHERE reworked AND series_id = raw_id;
ALTER TABLE collector.claims DROP reworked;
ALTER TABLE collector.overruled DROP reworked;
