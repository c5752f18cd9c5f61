-- The files that were delivered or imported.

-- The originals whose body outlives archive_for, since it is the only copy of what they say.
CREATE OR REPLACE VIEW collector.originals_kept (id) AS
SELECT original_id FROM collector.documents
WHERE state IN ('unmapped', 'unreadable') OR (state = 'stored' AND body IS NULL);

-- The originals that have left the archive, but whose JSON may still give indexes: IFJ, and those
-- that were not read.
CREATE OR REPLACE VIEW collector.original_copies (id, name, body) AS
SELECT original_id,
       CASE WHEN is_ifj THEN concat_ws('_', 'IFJ', request_id, point) ELSE file_name END, d.body
FROM collector.documents d JOIN collector.originals o ON o.id = d.original_id
WHERE o.body IS NULL AND d.body IS NOT NULL AND NOT failed
  AND (is_ifj OR state = 'unmapped' OR state = 'stored' AND d.body @? '$.**{0 to 1}.mesures');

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
    'loaded: its curves, indexes or tariff parameters are in their views. stored: it has none that '
    'collector loads. unmapped: it waits for a mapping that fits. unreadable: see detail.';
COMMENT ON COLUMN metering.documents.detail IS 'What is wrong with it, and what to do.';
COMMENT ON COLUMN metering.documents.body IS
    'Its JSON, decrypted; for a zip of several, an object keyed by their names. '
    'IFJ and the flows that are only stored have their XML as JSON. NULL otherwise, and above 16 MiB.';
