-- What the settings say about points and portfolios.

CREATE TABLE collector.labels (
    point    text PRIMARY KEY,
    name     text,
    site     text,
    inverted boolean NOT NULL DEFAULT false
);

CREATE TABLE collector.portfolios (
    name text PRIMARY KEY
);

-- A point's memberships of one portfolio never overlap.
CREATE TABLE collector.members (
    portfolio   text NOT NULL REFERENCES collector.portfolios ON DELETE CASCADE,
    point       text NOT NULL,
    coefficient double precision NOT NULL,
    since       timestamptz,  -- NULL: from the start
    until       timestamptz   -- exclusive. NULL: for ever
);

CREATE FUNCTION collector.named_product(product text, inverted boolean) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN inverted IS NOT TRUE THEN product
            WHEN product LIKE '%injected' THEN replace(product, 'injected', 'withdrawn')
            ELSE replace(product, 'withdrawn', 'injected')
       END;

-- Each series under the names that analysts see.
CREATE VIEW collector.named_series AS
SELECT s.id, s.point, collector.named_product(s.product, l.inverted) AS product,
       s.resolution AS minutes,
       make_interval(mins => s.resolution) AS resolution,
       CASE WHEN s.product = 'voltage' THEN 'V'
            WHEN s.product LIKE 'active%' THEN 'kW'
            ELSE 'kvar'
       END AS unit
FROM collector.series s
LEFT JOIN collector.labels l USING (point);
