-- What people did to the values.

CREATE OR REPLACE VIEW metering.edits AS
SELECT id, kind, made_at, made_by, reason, file_name, points, from_ts, to_ts, value_count, undone_by
FROM collector.edits;

COMMENT ON VIEW metering.edits IS 'Every import, override, undo and erasure.';
COMMENT ON COLUMN metering.edits.id IS 'What `collector undo` takes.';
COMMENT ON COLUMN metering.edits.kind IS 'import, override, undo or erase.';
COMMENT ON COLUMN metering.edits.made_at IS 'When it was made.';
COMMENT ON COLUMN metering.edits.made_by IS 'The system''s user who ran the command.';
COMMENT ON COLUMN metering.edits.reason IS 'As they gave it.';
COMMENT ON COLUMN metering.edits.file_name IS 'The file of an import, or of the import undone.';
COMMENT ON COLUMN metering.edits.points IS 'The points that it bears on.';
COMMENT ON COLUMN metering.edits.from_ts IS 'The start of its range. NULL: from the first value.';
COMMENT ON COLUMN metering.edits.to_ts IS 'The end of its range, exclusive.';
COMMENT ON COLUMN metering.edits.value_count IS
    'The values and readings that it stated, took back or deleted.';
COMMENT ON COLUMN metering.edits.undone_by IS 'The undo that took it back, if any.';
