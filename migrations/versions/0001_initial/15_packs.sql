-- Old values, packed into one row per series and UTC hour. A "slot" is a minute of that hour,
-- from 0 to 59, and a bigint holds one bit for each. A value is in a row or in a pack, never both.

CREATE TABLE collector.value_packs (
    series_id    integer NOT NULL,
    hour         integer NOT NULL,  -- its first minute
    held         bigint  NOT NULL,  -- the slots that have a current version
    receipt_runs bigint  NOT NULL,  -- the slots at which the receipt changes
    quality_runs bigint  NOT NULL,
    thousandths  integer[],         -- the values by slot, if they all fit. NULLs take no room
    large        bigint[],          -- else the same, at twice the size
    receipts     integer[] NOT NULL,  -- one for each run
    qualities    text[]    NOT NULL,
    PRIMARY KEY (series_id, hour)
);

-- Every step that some pack holds. A filter on a computed ts could use no index, but through a
-- join to this table it finds its hours.
CREATE TABLE collector.packed_steps (
    ts   timestamptz PRIMARY KEY,
    hour integer     NOT NULL,
    slot integer     NOT NULL
);

-- The version in one slot, if there is one. It is inlined, so an unused column costs nothing.
CREATE FUNCTION collector.unpack(pack collector.value_packs, slot integer)
RETURNS TABLE (value double precision, quality text, receipt_id integer)
LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT coalesce((pack).thousandths[slot + 1]::float8, (pack).large[slot + 1]) / 1000,
           (pack).qualities[bit_count(((pack).quality_runs << (63 - slot))::bit(64))],
           (pack).receipts[bit_count(((pack).receipt_runs << (63 - slot))::bit(64))]
    -- Not "= 1", from which the planner would expect next to no rows.
    WHERE ((pack).held >> slot) & 1 <> 0;
END;

-- The current versions of one series that start in [start, stop), wherever they are.
CREATE FUNCTION collector.values_of(series integer, start integer, stop integer)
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
    WHERE p.series_id = series AND p.hour > start - 60 AND p.hour < stop;
END;
