-- What the planner had learned starts afresh. What each source has read stays.
UPDATE collector.sources SET memory = '{}';
UPDATE collector.follows SET doubts = '{}' WHERE doubts <> '{}';
ALTER TABLE collector.follows DROP is_straggler, ADD last_reviewed integer NOT NULL DEFAULT 0;
ALTER TABLE collector.calls ADD reason text;
