-- Imports, overrides, undos and erasures.

CREATE TABLE collector.edits (
    id          integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind        text NOT NULL CHECK (kind IN ('import', 'override', 'undo', 'erase')),
    made_at     timestamptz NOT NULL DEFAULT collector.now(),
    made_by     text,
    reason      text,
    file_name   text,
    points      text[] NOT NULL,
    from_ts     timestamptz,
    to_ts       timestamptz,
    value_count bigint NOT NULL,
    undone_by   integer REFERENCES collector.edits,
    original_id bigint UNIQUE
);
CREATE TABLE collector.erasures (
    edit_id integer PRIMARY KEY REFERENCES collector.edits,
    point   text NOT NULL,
    steps   int4range NOT NULL
);
CREATE TABLE collector.erased_steps (
    receipt_id integer,
    series_id  integer,
    steps      int4multirange NOT NULL,
    PRIMARY KEY (receipt_id, series_id)
);

-- A claim may now outlive its original.
ALTER TABLE collector.claims ADD source text, ADD stated_at timestamptz;
UPDATE collector.claims SET (source, stated_at) = (o.source, o.stated_at)
FROM collector.originals o WHERE o.id = original_id;
DELETE FROM collector.claims WHERE source IS NULL;
ALTER TABLE collector.claims ALTER source SET NOT NULL, ALTER stated_at SET NOT NULL;

-- How many numbers each archived file gave.
ALTER TABLE collector.originals ADD counts jsonb NOT NULL DEFAULT '{}';
UPDATE collector.originals o SET counts = found.counts
FROM (
    SELECT original_id, jsonb_object_agg(what, count) AS counts
    FROM (
        SELECT original_id, product, sum((upper(run) - lower(run)) / resolution)
        FROM (SELECT original_id, id, range_agg(steps) AS steps
              FROM collector.claims, unnest(series_ids) id
              WHERE original_id IN (SELECT id FROM collector.originals WHERE digest IS NOT NULL)
              GROUP BY 1, 2) c
        JOIN collector.series s USING (id) JOIN collector.watermarks ON series_id = id,
        unnest(steps * valued - coalesce((
            SELECT range_agg(int4range((r ->> 0)::integer, (r ->> 0)::integer + resolution))
            FROM collector.overruled l, jsonb_array_elements(readings) r
            WHERE (l.original_id, l.series_id) = (c.original_id, s.id) AND r -> 1 = 'null'
        ), '{}')) run
        GROUP BY 1, 2
        UNION ALL SELECT original_id, 'index', count(*) FROM collector.indexes GROUP BY 1
        UNION ALL SELECT original_id, 'tariff', count(*) FROM collector.tariff_parameters GROUP BY 1
    ) counted (original_id, what, count)
    GROUP BY 1
) found
WHERE o.id = found.original_id;

-- Earlier imports can be undone too. One that has left the archive gets a claim on the steps that
-- it wrote, which confirms nothing, and what it displaced is noted again.
CREATE TEMPORARY TABLE written ON COMMIT DROP AS
WITH imports AS (SELECT id, original_id FROM collector.receipts WHERE source = 'import')
SELECT original_id, series_id, range_agg(steps) AS steps
FROM (
    SELECT receipt_id, series_id, int4range(minute, minute + 1)
    FROM (SELECT receipt_id, series_id, ts FROM collector.value_rows
          UNION ALL SELECT receipt_id, series_id, ts FROM collector.replaced_values) v,
         LATERAL (SELECT (extract(epoch FROM ts) / 60)::integer) m (minute)
    UNION ALL
    SELECT receipt, series_id, int4range(p.start, p.start + 360)
    FROM collector.legends l CROSS JOIN unnest(l.receipts) receipt
    JOIN imports ON id = receipt
    JOIN collector.packs p ON (p.start, p.legend) = (l.start, l.digest)
) parts (id, series_id, steps)
JOIN imports USING (id) GROUP BY 1, 2;

INSERT INTO collector.claims (original_id, source, stated_at, receipt_id, series_ids, steps)
SELECT o.id, o.source, o.stated_at, 0, ARRAY[series_id],
       (SELECT range_agg(int4range(lower(run), (upper(run) + resolution - 1) / resolution * resolution))
        FROM unnest(steps) run)
FROM written JOIN collector.originals o ON o.id = original_id AND o.body IS NULL
JOIN collector.series s ON s.id = series_id;

INSERT INTO collector.overruled (source, original_id, stated_at, series_id, readings)
SELECT loser.source, loser.original_id, loser.stated_at, series_id,
       jsonb_agg(jsonb_build_array((extract(epoch FROM ts) / 60)::integer, value, quality))
FROM collector.replaced_values v
JOIN collector.receipts loser ON loser.id = v.receipt_id
JOIN collector.receipts winner ON winner.id = v.replaced_by
WHERE winner.source = 'import' AND winner.original_id <> loser.original_id
  AND NOT EXISTS (SELECT FROM collector.overruled
                  WHERE (original_id, series_id) = (loser.original_id, v.series_id))
GROUP BY 1, 2, 3, 4;

ALTER TABLE collector.overruled ADD steps int4range;
UPDATE collector.overruled
SET steps = (SELECT int4range(min((r ->> 0)::integer), max((r ->> 0)::integer) + 1)
             FROM jsonb_array_elements(readings) r);
ALTER TABLE collector.overruled ALTER steps SET NOT NULL;

INSERT INTO collector.edits (kind, made_at, file_name, points, from_ts, to_ts, value_count,
                             original_id)
SELECT 'import', received_at, file_name,
       ARRAY(SELECT point FROM collector.claims, collector.series s
             WHERE original_id = o.id AND s.id = ANY (series_ids)
             UNION SELECT point FROM collector.indexes WHERE original_id = o.id ORDER BY 1),
       to_timestamp((hints -> 'window' ->> 0)::integer * 60.0),
       to_timestamp((hints -> 'window' ->> 1)::integer * 60.0),
       coalesce((SELECT sum((upper(run) - lower(run)) / resolution)
                 FROM collector.claims, collector.series s, unnest(steps) run
                 WHERE original_id = o.id AND s.id = ANY (series_ids)), 0)
           + (SELECT count(*) FROM collector.indexes WHERE original_id = o.id),
       o.id
FROM collector.originals o WHERE source = 'import' ORDER BY o.id;
