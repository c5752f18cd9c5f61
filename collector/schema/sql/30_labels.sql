-- What the settings say about points.

CREATE OR REPLACE FUNCTION collector.named_product(product text, inverted boolean) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN inverted IS NOT TRUE THEN product
            WHEN product LIKE '%injected' THEN replace(product, 'injected', 'withdrawn')
            ELSE replace(product, 'withdrawn', 'injected')
       END;

CREATE OR REPLACE FUNCTION collector.unit(product text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN product = 'voltage' THEN 'V' WHEN product LIKE 'active%' THEN 'kW' ELSE 'kvar' END;

-- Each series under the names that analysts see.
CREATE OR REPLACE VIEW collector.named_series AS
SELECT s.id, s.point, collector.named_product(s.product, l.inverted) AS product,
       s.resolution AS minutes,
       make_interval(mins => s.resolution) AS resolution,
       collector.unit(s.product) AS unit, s.stage, s.precedence
FROM collector.series s
LEFT JOIN collector.labels l USING (point);
