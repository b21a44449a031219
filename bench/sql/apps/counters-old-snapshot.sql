-- Add to one of ten counters, while a snapshot stays open
-- tables: counters
-- snapshot: postgres
-- run
\set k random(1, 10)
INSERT INTO counters AS c VALUES (:k, 1) ON CONFLICT (k) DO UPDATE SET hits = c.hits + 1;
