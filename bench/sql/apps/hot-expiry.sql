-- Add to one of ten counters and set its indexed expiry
-- tables: counters
CREATE INDEX ON counters (expires);
-- run
\set k random(1, 10)
INSERT INTO counters AS c VALUES (:k, 1, now())
	ON CONFLICT (k) DO UPDATE SET hits = c.hits + 1, expires = excluded.expires;
