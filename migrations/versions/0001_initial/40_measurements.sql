CREATE VIEW collector.current_values AS
SELECT series_id, ts, value, quality, receipt_id FROM collector.value_rows;

CREATE VIEW metering.measurements AS
SELECT s.point, s.product, s.resolution, v.ts, v.value, s.unit, v.quality, r.source, r.received_at
FROM collector.current_values v
JOIN collector.named_series s ON s.id = v.series_id
LEFT JOIN collector.receipts r ON r.id = v.receipt_id;

CREATE VIEW metering.revisions AS
SELECT s.point, s.product, s.resolution, v.ts, v.value, s.unit, v.quality, r.source, r.received_at,
       v.replaced_at
FROM collector.replaced_values v
JOIN collector.named_series s ON s.id = v.series_id
LEFT JOIN collector.receipts r ON r.id = v.receipt_id;
