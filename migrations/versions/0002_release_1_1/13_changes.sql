-- The change feed.

-- With no default, a 1.0 daemon that was left running fails instead of writing past the feed.
ALTER TABLE collector.receipts ADD start integer NOT NULL DEFAULT 0,
    ADD stop integer NOT NULL DEFAULT 0, ADD series_ids int4multirange NOT NULL DEFAULT '{}';
ALTER TABLE collector.receipts ALTER start DROP DEFAULT, ALTER stop DROP DEFAULT,
    ALTER series_ids DROP DEFAULT;
ALTER TABLE collector.replaced_values ADD replaced_by integer;

CREATE TABLE collector.changes (
    change     bigint PRIMARY KEY,
    receipt_id integer,
    point      text
);
CREATE INDEX ON collector.changes (point) WHERE point IS NOT NULL;

-- The first change stands for all that 1.0 stored. Each inverted point follows.
INSERT INTO collector.changes (change, point)
SELECT extract(epoch FROM now() - '2020-01-01Z') * 1e6
           + row_number() OVER (ORDER BY point NULLS FIRST), point
FROM (SELECT NULL WHERE EXISTS (SELECT FROM collector.receipts)
      UNION ALL
      SELECT point FROM collector.labels WHERE inverted) first_changes (point);
