-- A call names its points, its own id and why it failed.
CREATE TABLE collector.point_numbers (
    number integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    point  text NOT NULL UNIQUE
);
ALTER TABLE collector.calls ADD request_id text, ADD error text, ADD points int4multirange;
