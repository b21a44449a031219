-- Add to one of 1,000 counters with an upsert
-- tables: kv
-- writes: updates
-- rival: unlogged
-- run
\set k random(1, 1000)
INSERT INTO kv VALUES (:k, 1, '') ON CONFLICT (k) DO UPDATE SET n = kv.n + 1;
