-- The clock. A "minute" is an integer: minutes since 1970-01-01 UTC.

-- The database's clock, which a simulation replaces through the setting collector.now.
CREATE OR REPLACE FUNCTION collector.now() RETURNS timestamptz LANGUAGE sql STABLE PARALLEL SAFE
RETURN coalesce(nullif(current_setting('collector.now', true), '')::timestamptz,
                statement_timestamp());

CREATE OR REPLACE FUNCTION collector.to_ts(minute integer) RETURNS timestamptz
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN to_timestamp(minute * 60::float8);

CREATE OR REPLACE FUNCTION collector.to_minute(ts timestamptz) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN floor(date_part('epoch', ts - '1970-01-01Z'::timestamptz) / 60)::integer;
