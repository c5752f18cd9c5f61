ALTER TABLE collector.labels ADD max_power double precision,
    ADD attributes jsonb NOT NULL DEFAULT '{}';
ALTER TABLE collector.members ADD direction text, ADD via text;
CREATE INDEX ON collector.members (portfolio);
