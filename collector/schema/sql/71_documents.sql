-- The files that were delivered or imported.

-- The originals whose body outlives archive_for, since it is the only copy of what they say.
CREATE OR REPLACE VIEW collector.originals_kept (id) AS
SELECT original_id FROM collector.documents
WHERE state IN ('unmapped', 'unreadable') OR (state = 'stored' AND body IS NULL);

CREATE OR REPLACE VIEW metering.documents AS
SELECT o.source, o.file_name, d.point, d.request_id, o.received_at, d.state, d.detail, d.body
FROM collector.documents d
JOIN collector.originals o ON o.id = d.original_id;

COMMENT ON VIEW metering.documents IS
    'Each file that Enedis delivered, or that was imported. Past archive_for, only the last '
    'loaded IFJ document of each meter and day is kept.';
COMMENT ON COLUMN metering.documents.source IS 'The source whose inbox it came to, or import.';
COMMENT ON COLUMN metering.documents.file_name IS 'The name under which it was first seen.';
COMMENT ON COLUMN metering.documents.point IS 'The PRM. NULL if it is unknown, or one of several.';
COMMENT ON COLUMN metering.documents.request_id IS 'The request that it answers, if known.';
COMMENT ON COLUMN metering.documents.received_at IS 'When it was first seen.';
COMMENT ON COLUMN metering.documents.state IS
    'loaded: its curves are in measurements. stored: it has no curve. unmapped: it waits for a '
    'mapping that fits. unreadable: see detail.';
COMMENT ON COLUMN metering.documents.detail IS 'What is wrong with it, and what to do.';
COMMENT ON COLUMN metering.documents.body IS
    'Its JSON, decrypted; for a zip of several, an object keyed by their names. '
    'NULL for CSV, for XML, and above 16 MiB.';
