-- What was requested from Enedis.

CREATE OR REPLACE VIEW metering.enedis_requests AS
SELECT source, point, request_id, requested_at,
       CASE WHEN state = 'pending' AND overdue_at <= collector.now() THEN 'overdue' ELSE state END
           AS state,
       detail
FROM collector.enedis_requests;

COMMENT ON VIEW metering.enedis_requests IS
    'Each request for a meter''s last 24 hours. One that was merely put off is in calls alone.';
COMMENT ON COLUMN metering.enedis_requests.source IS 'The source that asked.';
COMMENT ON COLUMN metering.enedis_requests.point IS 'The PRM.';
COMMENT ON COLUMN metering.enedis_requests.request_id IS
    'Enedis''s id, which is in the name of the file. NULL if it gave none.';
COMMENT ON COLUMN metering.enedis_requests.requested_at IS 'When the request left.';
COMMENT ON COLUMN metering.enedis_requests.state IS
    'pending: no file yet. overdue: none within overdue_after. delivered: its file is in '
    'documents. failed: Enedis refused it, or its file says that it brought nothing.';
COMMENT ON COLUMN metering.enedis_requests.detail IS 'What went wrong, if anything did.';

-- For keep_for.
CREATE OR REPLACE PROCEDURE collector.drop_requests(before timestamptz) LANGUAGE sql
BEGIN ATOMIC
    DELETE FROM collector.enedis_requests WHERE requested_at < before;
END;
