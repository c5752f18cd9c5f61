-- Read values, whether they are rows or packed. collector/schema/packs.py describes a pack.
-- All these functions are inlined, so a column that a query does not use costs nothing.

CREATE OR REPLACE FUNCTION collector.number_at(bits varbit, first integer, width integer)
RETURNS bigint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN substring(bits FROM first FOR width)::bigint;

-- The field of a pack's step. Steps are numbered from 0.
CREATE OR REPLACE FUNCTION collector.field(pack collector.packs, step integer) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN collector.number_at((pack).bits, (step + 13) * (pack).width + 109, (pack).width);

-- What a step holds. Most packs have one mark, and then its field is read only once.
CREATE OR REPLACE FUNCTION collector.decode(pack collector.packs, step integer)
RETURNS TABLE (thousandths bigint, mark integer, is_counted boolean, is_valued boolean,
               is_held boolean)
LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT (pack).base + (pack).scale * (field / (pack).marks),
           CASE WHEN (pack).marks = 1 THEN 0 ELSE (field % (pack).marks)::integer END,
           (pack).counted = (pack).marks OR field % (pack).marks < (pack).counted,
           (pack).valued = (pack).marks OR field % (pack).marks < (pack).valued,
           (pack).held = (pack).marks OR field % (pack).marks < (pack).held
    FROM (SELECT collector.field(pack, step)) f (field);
END;

-- The version at a step, if there is one.
CREATE OR REPLACE FUNCTION collector.version(pack collector.packs, run_starts varbit,
                                             receipts integer[], qualities text[], step integer)
RETURNS TABLE (value double precision, quality text, receipt_id integer)
LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT CASE WHEN is_valued THEN thousandths::float8 / 1000 END, qualities[mark + 1],
           receipts[bit_count(substring(run_starts FROM 1 FOR step + 1))]
    -- CASE, or the planner would expect few rows.
    FROM collector.decode(pack, step) WHERE CASE WHEN is_held THEN true END;
END;

-- A pack's steps that start in the minutes [start, stop).
CREATE OR REPLACE FUNCTION collector.steps_in(pack collector.packs, start integer, stop integer)
RETURNS TABLE (step integer, minute integer) LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT step, (pack).start + step * (pack).resolution
    FROM (SELECT generate_series(
              (greatest(start - (pack).start, 0) + (pack).resolution - 1) / (pack).resolution,
              (least(stop - (pack).start, 360) + (pack).resolution - 1) / (pack).resolution - 1)
         ) s (step);
END;

-- A pack's versions that start in [start, stop).
CREATE OR REPLACE FUNCTION collector.unpack(pack collector.packs, start integer, stop integer)
RETURNS TABLE (minute integer, value double precision, quality text, receipt_id integer)
LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT s.minute, v.*
    FROM (SELECT * FROM collector.legends l
          WHERE l.start = (pack).start AND l.digest = (pack).legend OFFSET 0) l,
         collector.steps_in(pack, unpack.start, stop) s,
         collector.version(pack, l.run_starts, l.receipts, l.qualities, s.step) v;
END;

-- The count and the sum of the numbers that count, up to the end of a pack's hour from 1 to 6, and
-- the highest of them within that hour. The peak of "hour" 7 is that of the whole pack.
CREATE OR REPLACE FUNCTION collector.count_until(pack collector.packs, hour integer) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE hour WHEN 0 THEN 0 ELSE collector.number_at((pack).bits, hour * 9 - 8, 9) END;

CREATE OR REPLACE FUNCTION collector.sum_until(pack collector.packs, hour integer) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE hour WHEN 0 THEN 0 ELSE collector.number_at(
    (pack).bits, (hour - 1) * ((pack).width + 9) + 55, (pack).width + 9) END;

CREATE OR REPLACE FUNCTION collector.peak_in(pack collector.packs, hour integer) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN collector.number_at((pack).bits, (hour + 5) * (pack).width + 109, (pack).width);

-- The sum in thousandths, count and highest of the values that count, between two of a pack's
-- hours, from 0 to 6.
CREATE OR REPLACE FUNCTION collector.totals(pack collector.packs, first integer, last integer)
RETURNS TABLE (total bigint, count bigint, peak bigint) LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT (pack).base * count + (pack).scale
               * (collector.sum_until(pack, last) - collector.sum_until(pack, first)),
           count,
           (pack).base + (pack).scale * CASE last - first
               WHEN 1 THEN collector.peak_in(pack, last)
               WHEN 6 THEN collector.peak_in(pack, 7)
               ELSE greatest(collector.peak_in(pack, first + 1), collector.peak_in(pack, last),
                             CASE WHEN first + 2 < last THEN collector.peak_in(pack, first + 2) END,
                             CASE WHEN first + 3 < last THEN collector.peak_in(pack, first + 3) END,
                             CASE WHEN first + 4 < last THEN collector.peak_in(pack, first + 4) END)
           END
    FROM (SELECT CASE WHEN (pack).counted = (pack).marks
                      THEN (last - first) * 60 / (pack).resolution
                      ELSE collector.count_until(pack, last) - collector.count_until(pack, first)
                 END) counted (count);
END;

-- The packs of one series that overlap [start, stop).
CREATE OR REPLACE FUNCTION collector.packs_of(series integer, start integer, stop integer)
RETURNS SETOF collector.packs LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT * FROM collector.packs p
    WHERE p.series_id = series AND p.start > packs_of.start - 360 AND p.start < stop;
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
    SELECT collector.to_ts(v.minute), v.value, v.quality, v.receipt_id
    FROM collector.packs_of(series, start, stop) p,
         collector.unpack(ROW(p.*)::collector.packs, values_of.start, stop) v;
END;

-- Each step that passes a filter on ts looks up its pack, through a cache. The planner needs some
-- help. Without the second OFFSET it would read a series' whole history. It uses the cache only if
-- it expects few starts, as the first OFFSET makes it, and if no filter enters the look-up, which
-- the outer join prevents.
CREATE OR REPLACE VIEW collector.packed_values AS
SELECT s.id AS series_id, c.ts, v.value, v.quality, v.receipt_id
FROM collector.series s
CROSS JOIN collector.calendar c
CROSS JOIN LATERAL (SELECT collector.to_minute(c.ts) / 360 * 360 AS start,
                           collector.to_minute(c.ts) % 360 AS minute OFFSET 0) t
LEFT JOIN LATERAL (
    SELECT p.*, l.run_starts, l.receipts, l.qualities
    FROM collector.packs p
    LEFT JOIN collector.legends l ON l.start = p.start AND l.digest = p.legend
    WHERE p.series_id = s.id AND p.start = t.start OFFSET 0
) p ON true
CROSS JOIN collector.version(
    ROW(p.base, p.scale, p.legend, p.series_id, p.start, p.resolution, p.width, p.counted, p.valued,
        p.held, p.marks, p.bits)::collector.packs,
    p.run_starts, p.receipts, p.qualities, t.minute / p.resolution) v
WHERE t.minute % s.resolution < 1;

CREATE OR REPLACE VIEW collector.current_values AS
SELECT series_id, ts, value, quality, receipt_id FROM collector.value_rows
UNION ALL
TABLE collector.packed_values;
