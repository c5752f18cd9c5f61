CREATE TABLE collector.nature (is_simulated boolean PRIMARY KEY);

-- A quota is named after a hash of its account. The data is simulated if the simulator's account
-- is the only one that has made calls.
INSERT INTO collector.nature
SELECT coalesce(bool_and(right(name, 16) = left(encode(sha256('simulated-client'), 'hex'), 16)), false)
FROM collector.quotas;
