-- Connect, update a counter and disconnect
-- tables: counters
-- connect: each time
-- protocol: simple
-- run
\set k random(1, 10000)
UPDATE counters SET hits = hits + 1 WHERE k = :k;
