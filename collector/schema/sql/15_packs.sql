-- Reading values, whether they are rows or packed.

-- What a held slot says. It is inlined, so an unused column costs nothing.
CREATE OR REPLACE FUNCTION collector.decode(pack collector.value_packs, slot integer)
RETURNS TABLE (value double precision, quality text, receipt_id integer)
LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT coalesce((pack).thousandths[slot + 1]::float8, (pack).large[slot + 1]) / 1000,
           (pack).qualities[bit_count(((pack).quality_runs << (63 - slot))::bit(64))],
           (pack).receipts[bit_count(((pack).receipt_runs << (63 - slot))::bit(64))];
END;

-- The version in one slot, if there is one.
CREATE OR REPLACE FUNCTION collector.unpack(pack collector.value_packs, slot integer)
RETURNS TABLE (value double precision, quality text, receipt_id integer)
LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    -- Not "= 1", from which the planner would expect next to no rows.
    SELECT * FROM collector.decode(pack, slot) WHERE ((pack).held >> slot) & 1 <> 0;
END;

-- The current versions of one series that start in [start, stop), wherever they are.
CREATE OR REPLACE FUNCTION collector.values_of(series integer, start integer, stop integer)
RETURNS TABLE (ts timestamptz, value double precision, quality text, receipt_id integer)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT r.ts, r.value, r.quality, r.receipt_id
    FROM collector.value_rows r
    WHERE r.series_id = series AND r.ts >= collector.to_ts(start) AND r.ts < collector.to_ts(stop)
    UNION ALL
    SELECT collector.to_ts(p.hour + s.slot), v.value, v.quality, v.receipt_id
    FROM collector.value_packs p,
         LATERAL (SELECT generate_series(greatest(start - p.hour, 0),
                                         least(stop - p.hour, 60) - 1) AS slot) s,
         collector.unpack(p, s.slot) v
    WHERE p.series_id = series AND p.hour > start - 60 AND p.hour < stop
      -- This spares recent values the search.
      AND start <= (SELECT collector.to_minute(max(ts)) FROM collector.packed_steps);
END;

-- Each step that passes a filter on ts looks up its pack, through a cache. Without the first
-- OFFSET, the planner would read a series' whole history; without the second, it uses no cache.
CREATE OR REPLACE VIEW collector.packed_values AS
SELECT s.id AS series_id, t.ts, v.value, v.quality, v.receipt_id
FROM collector.series s, collector.packed_steps t,
     LATERAL (SELECT * FROM collector.value_packs WHERE series_id = s.id AND hour = t.hour
              OFFSET 0) p,
     LATERAL (SELECT WHERE (p.held >> t.slot) & 1 <> 0 OFFSET 0) held,
     collector.decode(ROW(p.*)::collector.value_packs, t.slot) v;

CREATE OR REPLACE VIEW collector.current_values AS
SELECT series_id, ts, value, quality, receipt_id FROM collector.value_rows
UNION ALL
TABLE collector.packed_values;
