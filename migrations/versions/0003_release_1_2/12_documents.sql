-- Release 1.0 gave no detail of what it stored. Such a file is read again, as one that waits is.
UPDATE collector.documents
SET state = 'unmapped', detail = 'an earlier release stored it unread: run `collector replay`'
WHERE state = 'stored' AND detail IS NULL AND NOT is_ifj;

ALTER TABLE collector.documents ADD names_to_match text;
CREATE INDEX ON collector.documents (original_id) WHERE names_to_match IS NOT NULL;

-- A reading whose seconds a spreadsheet dropped is the same as its original.
UPDATE collector.indexes c SET superseded = true
FROM collector.indexes o
WHERE (o.point, o.quantity, o.direction, o.calendar, o.time_class, o.value, o.unit)
    = (c.point, c.quantity, c.direction, c.calendar, c.time_class, c.value, c.unit)
  AND date_trunc('minute', o.read_at) = c.read_at AND o.read_at > c.read_at
  AND NOT o.superseded AND NOT c.superseded;
