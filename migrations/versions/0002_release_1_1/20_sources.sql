-- A call names its points, its own id and why it failed.
CREATE TABLE collector.point_numbers (
    number integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    point  text NOT NULL UNIQUE
);
ALTER TABLE collector.calls ADD request_id text, ADD error text, ADD points int4multirange;

-- When a point was last read live is now in its source's memory. A refused point keeps its time.
ALTER TABLE collector.follows RENAME live_at TO tried_at;
ALTER TABLE collector.follows ADD is_straggler boolean NOT NULL DEFAULT false;
