-- Release 1.0 did not note which receipt replaced a version. It is the one received at that time.
-- If keep_for has dropped it, the version's own will do: both come before the feed's first cursor.

UPDATE collector.replaced_values v SET replaced_by = r.id
FROM collector.receipts r WHERE v.replaced_by IS NULL AND r.received_at = v.replaced_at;
UPDATE collector.replaced_values SET replaced_by = receipt_id WHERE replaced_by IS NULL;
ALTER TABLE collector.replaced_values ALTER replaced_by SET NOT NULL;
