-- A keep_for deletes nothing until someone has confirmed it.

CREATE TABLE collector.retention (keep_for interval NOT NULL);
CREATE UNIQUE INDEX retention_one_row ON collector.retention ((true));
