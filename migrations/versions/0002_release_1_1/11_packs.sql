-- The new packs. To convert 1.0's, `migrate` runs this file ahead of the others.

CREATE TABLE IF NOT EXISTS collector.packs (
    base       bigint   NOT NULL,
    scale      bigint   NOT NULL,
    legend     bigint   NOT NULL,
    series_id  integer  NOT NULL,
    start      integer  NOT NULL,
    resolution smallint NOT NULL,
    width      smallint NOT NULL,
    counted    smallint NOT NULL,
    valued     smallint NOT NULL,
    held       smallint NOT NULL,
    marks      smallint NOT NULL,
    bits       varbit   NOT NULL,
    PRIMARY KEY (series_id, start)
);

CREATE TABLE IF NOT EXISTS collector.legends (
    digest        bigint      NOT NULL,
    last_received timestamptz NOT NULL,
    start         integer     NOT NULL,
    run_starts    varbit      NOT NULL,
    receipts      integer[]   NOT NULL,
    qualities     text[]      NOT NULL,
    PRIMARY KEY (start, digest)
);

-- These are read once for each value, so they must need no unpacking of PostgreSQL's own.
ALTER TABLE collector.packs ALTER bits SET STORAGE PLAIN;
ALTER TABLE collector.legends ALTER run_starts SET STORAGE PLAIN, ALTER receipts SET STORAGE PLAIN,
    SET (toast_tuple_target = 8160);

-- The series whose old packs have been converted.
CREATE TABLE IF NOT EXISTS collector.converted (series_id integer PRIMARY KEY);

-- 1.0 may still run meanwhile. A series whose old packs change is converted again.
CREATE OR REPLACE FUNCTION collector.convert_again() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM collector.converted WHERE series_id = coalesce(NEW.series_id, OLD.series_id);
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER convert_again AFTER INSERT OR UPDATE OR DELETE ON collector.value_packs
FOR EACH ROW EXECUTE FUNCTION collector.convert_again();
