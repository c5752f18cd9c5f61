-- The end of 1.0's packs and monthly partitions.

DO $$
DECLARE
    partition name;
    month date;
BEGIN
    IF EXISTS (SELECT FROM collector.series s
               WHERE id NOT IN (TABLE collector.converted)
                 AND EXISTS (SELECT FROM collector.value_packs WHERE series_id = s.id)) THEN
        RAISE 'some packs have not been converted: run `collector migrate`';
    END IF;
    -- A partition's name now gives both of its bounds.
    FOR partition IN SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid
                     WHERE inhparent = 'collector.value_rows'::regclass
    LOOP
        month := to_date(right(partition, 7), 'YYYY_MM');
        EXECUTE format('ALTER TABLE collector.%I RENAME TO value_rows_%s_%s', partition,
                       to_char(month, 'YYYYMMDD'), to_char(month + interval '1 month', 'YYYYMMDD'));
    END LOOP;
END $$;

CREATE TABLE collector.calendar (ts timestamptz NOT NULL);
INSERT INTO collector.calendar SELECT ts FROM collector.packed_steps ORDER BY ts;
CREATE INDEX ON collector.calendar USING brin (ts) WITH (pages_per_range = 4);

DROP TABLE collector.value_packs, collector.packed_steps, collector.converted;
DROP FUNCTION collector.convert_again;
ANALYZE collector.packs, collector.legends, collector.calendar;
