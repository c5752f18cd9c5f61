-- What the settings say about points.

CREATE TABLE collector.labels (
    point    text PRIMARY KEY,
    name     text,
    site     text,
    inverted boolean NOT NULL DEFAULT false
);

-- Each series under the names that analysts see.
CREATE VIEW collector.named_series AS
SELECT s.id, s.point,
       CASE WHEN l.inverted IS NOT TRUE THEN s.product
            WHEN s.product LIKE '%injected' THEN replace(s.product, 'injected', 'withdrawn')
            ELSE replace(s.product, 'withdrawn', 'injected')
       END AS product,
       s.resolution AS minutes,
       make_interval(mins => s.resolution) AS resolution,
       CASE WHEN s.product = 'voltage' THEN 'V'
            WHEN s.product LIKE 'active%' THEN 'kW'
            ELSE 'kvar'
       END AS unit
FROM collector.series s
LEFT JOIN collector.labels l USING (point);
